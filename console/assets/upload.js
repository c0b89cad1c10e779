// Every form works without this script. It says that files are too large before they have been sent.
"use strict";

for (const field of document.querySelectorAll("input[type=file][data-limit]")) {
  field.onchange = () => {
    const size = [...field.files].reduce((sum, file) => sum + file.size, 0);
    const problem = `The files may have ${field.dataset.limitText} together. Choose fewer or smaller ones.`;
    field.setCustomValidity(size > Number(field.dataset.limit) ? problem : "");
    field.reportValidity();
  };
}
