// Package admin makes the changes that are no part of any order: it registers
// parties, issues their tokens, approves directory entries and retries deliveries.
// Each is one transaction, and needs no workflow.
package admin
