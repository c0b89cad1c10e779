<?xml version="1.0" encoding="UTF-8"?>
<MedicationRequest xmlns="http://hl7.org/fhir">
  <status value="active"/>
  <intent value="order"/>
  <medicationCodeableConcept>
    <text value="Prednisolone 5 mg tablets"/>
  </medicationCodeableConcept>
  <subject>
    <reference value="Patient/demo-patient"/>
    <display value="Synthetic Patient"/>
  </subject>
  <dosageInstruction>
    <text value="Six tablets each morning for five days"/>
  </dosageInstruction>
  <dispenseRequest>
    <performer>
      <reference value="Organization/demo-pharmacy"/>
    </performer>
  </dispenseRequest>
</MedicationRequest>
