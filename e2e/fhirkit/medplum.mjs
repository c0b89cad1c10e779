// Serves Medplum's FHIR router, with its store in memory, on a loopback port that it prints.
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { getStatus, indexSearchParameterBundle, indexStructureDefinitionBundle } from "@medplum/core";
import { readJson } from "@medplum/definitions";
import { FhirRouter, MemoryRepository } from "@medplum/fhir-router";

for (const name of ["types", "resources"]) indexStructureDefinitionBundle(readJson(`fhir/r4/profiles-${name}.json`));
indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));
const router = new FhirRouter();
const repository = new MemoryRepository();

const server = createServer(async (request, response) => {
  const { method, headers } = request;
  const body = method === "GET" ? undefined : await json(request);
  const url = request.url.replace("/fhir/", "");
  const [outcome, resource] = await router.handleRequest({ method, url, headers, body, pathname: "", params: {}, query: {} }, repository);
  response.writeHead(getStatus(outcome), { "Content-Type": "application/fhir+json" });
  response.end(JSON.stringify(resource ?? outcome));
});
server.listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${server.address().port}`));
