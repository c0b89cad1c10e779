// Makes or uses a passkey, and sends the browser's answer with the form. Without this script the password is still offered.
"use strict";

const form = document.querySelector("[data-passkey]");

const bytes = (text) => Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (letter) => letter.charCodeAt(0));
const base64url = (buffer) =>
  btoa(String.fromCharCode(...new Uint8Array(buffer))).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

function options() {
  const publicKey = JSON.parse(form.dataset.options);
  publicKey.challenge = bytes(publicKey.challenge);
  for (const known of publicKey.excludeCredentials ?? []) known.id = bytes(known.id);
  if (publicKey.user) {
    publicKey.user.id = bytes(publicKey.user.id);
    // The first operator has no name until this form is sent.
    publicKey.user.name ||= form.elements.email.value;
    publicKey.user.displayName ||= form.elements.name.value;
  }
  return { publicKey };
}

function answerOf(credential) {
  const response = { transports: credential.response.getTransports?.() };
  for (const part of ["clientDataJSON", "attestationObject", "authenticatorData", "signature", "userHandle"]) {
    if (credential.response[part]) response[part] = base64url(credential.response[part]);
  }
  return JSON.stringify({ id: credential.id, rawId: base64url(credential.rawId), type: credential.type, response });
}

async function usePasskey() {
  if (![...form.querySelectorAll("[data-first]")].every((field) => field.reportValidity())) return;
  try {
    form.elements.passkey.value = answerOf(await navigator.credentials[form.dataset.passkey](options()));
    form.submit();
  } catch (refusal) {
    form.querySelector("[role=status]").textContent =
      refusal.name === "InvalidStateError"
        ? "This device already has a passkey of yours."
        : "No passkey was used. Try again, or use a password.";
  }
}

if (form && window.PublicKeyCredential) {
  (form.querySelector("[data-needs-passkeys]") ?? form).hidden = false;
  document.getElementById("use-passkey").addEventListener("click", usePasskey);
}
