// Drives Orderloop with an unchanged fhir-kit-client. The Go test beside this folder runs it.
import assert from 'node:assert/strict';
import { Client } from 'fhir-kit-client';

const { BASE_URL: baseUrl, CLINIC_TOKEN, LAB_TOKEN, LAB } = process.env;
const clinic = new Client({ baseUrl, bearerToken: CLINIC_TOKEN });
const lab = new Client({ baseUrl, bearerToken: LAB_TOKEN });

assert.equal((await clinic.capabilityStatement()).fhirVersion, '4.0.1');

const patient = await clinic.create({ resourceType: 'Patient', body: { resourceType: 'Patient', name: [{ text: 'Synthetic Patient' }] } });
const subject = { reference: `Patient/${patient.id}` };
const placed = [];
for (let i = 1; i <= 5; i++) {
  const input = { resourceType: 'ServiceRequest', status: 'active', intent: 'order', code: { text: `Test ${i}` }, subject, performer: [{ reference: LAB }] };
  placed.push((await clinic.operation({ name: 'fulfill', input })).entry[1].resource.id);
}

const pages = [];
let bundle = await lab.search({ resourceType: 'Task', searchParams: { owner: LAB, status: 'requested', _sort: 'authored-on', _count: 2 } });
while (bundle) {
  pages.push(bundle.entry.map((entry) => entry.resource.id));
  bundle = await lab.nextPage({ bundle });
}
assert.deepEqual(pages, [placed.slice(0, 2), placed.slice(2, 4), placed.slice(4)]);

const [id] = placed;
const accepted = await lab.patch({ resourceType: 'Task', id, jsonPatch: [{ op: 'replace', path: '/status', value: 'accepted' }] });
assert.equal(accepted.status, 'accepted');
const task = await lab.operation({ name: 'start', resourceType: 'Task', id });
assert.equal((await lab.resolve({ reference: task.for.reference })).id, patient.id);
await assert.rejects(clinic.operation({ name: 'cancel', resourceType: 'Task', id }), (error) => error.response.status === 409);

const fullUrl = `urn:uuid:${crypto.randomUUID()}`;
const answer = await lab.transaction({
  body: {
    resourceType: 'Bundle',
    type: 'transaction',
    entry: [
      {
        resource: { ...task, status: 'completed', output: [{ type: { text: 'Report' }, valueReference: { reference: fullUrl } }] },
        request: { method: 'PUT', url: `Task/${id}`, ifMatch: `W/"${task.meta.versionId}"` },
      },
      { fullUrl, resource: { resourceType: 'DiagnosticReport', status: 'final', code: { text: 'Test 1' }, subject }, request: { method: 'POST', url: 'DiagnosticReport' } },
    ],
  },
});
assert.deepEqual(answer.entry.map((entry) => entry.response.status), ['200 OK', '201 Created']);

const done = await clinic.search({ resourceType: 'Task', searchParams: { status: 'completed', _include: 'Task:output' }, options: { postSearch: true } });
assert.deepEqual(done.entry.map((entry) => entry.resource.resourceType), ['Task', 'DiagnosticReport']);
assert.equal((await clinic.history({ resourceType: 'Task', id })).entry.length, 4);
