// Package fhir is FHIR R4 (4.0.1) as data: reading, checking and writing
// resources in JSON and XML, and the facts that differ between Request types.
//
// A resource is held as the tree that the client sent, with its members in
// their order and its numbers as their digits, so storing it loses nothing.
package fhir
