package api

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/orderloop/orderloop/internal/interaction"
)

// openAPI describes the operations and the operator's routes, from the tables
// that serve them. The rest of FHIR's REST API is in the CapabilityStatement.
func (s *server) openAPI(c *gin.Context) error {
	if _, err := s.authenticate(c); err != nil {
		return err
	}
	paths := map[string]gin.H{}
	add := func(method, path string, operation gin.H) {
		if paths[path] == nil {
			paths[path] = gin.H{}
		}
		paths[path][strings.ToLower(method)] = operation
	}
	for _, route := range adminRoutes {
		add(route.method, route.path, describeAdmin(route))
	}
	for _, route := range reportRoutes {
		add(http.MethodGet, "/reports/"+route.name, describeReport(route))
	}
	add(http.MethodPost, "/notify", gin.H{
		"operationId": "notify", "description": "Takes a rest-hook from a partner's server, as a hint to read from it now.", "tags": []string{"Partners"},
		"responses": gin.H{"200": gin.H{"description": "OK"}, "default": refused},
	})
	add(http.MethodGet, jwksPath, gin.H{
		"operationId": "publicKeys", "description": "Returns the public keys with which partners check Orderloop's signed assertions.",
		"tags": []string{"Partners"}, "security": []gin.H{}, "responses": gin.H{"200": gin.H{"description": "OK"}, "default": refused},
	})
	for _, operation := range interaction.Operations() {
		for _, route := range operation.Routes() {
			for _, path := range spell(route.Path, operation.Types) {
				add(route.Method, "/fhir/"+path, describeOperation(operation, route.Method, path))
			}
		}
	}
	c.JSON(http.StatusOK, gin.H{
		"openapi": "3.0.3", "info": gin.H{"title": "Orderloop", "version": s.Version}, "servers": []gin.H{{"url": s.root(c)}},
		"security": []gin.H{{"bearer": []string{}}}, "paths": paths,
		"components": gin.H{"securitySchemes": gin.H{"bearer": gin.H{"type": "http", "scheme": "bearer"}}, "schemas": schemas},
	})
	return nil
}

// spell writes a path out for each type, as Tasks and Requests share names of operations.
func spell(path string, types []string) []string {
	if types == nil {
		return []string{path}
	}
	paths := make([]string, len(types))
	for i, name := range types {
		paths[i] = strings.Replace(path, "{type}", name, 1)
	}
	return paths
}

var (
	placeholder = regexp.MustCompile(`\{(\w+)\}`)
	punctuation = regexp.MustCompile(`\W+`)
)

func pathParameters(path string) []gin.H {
	parameters := []gin.H{}
	for _, match := range placeholder.FindAllStringSubmatch(path, -1) {
		parameters = append(parameters, gin.H{"name": match[1], "in": "path", "required": true, "schema": aString})
	}
	return parameters
}

func content(mediaType format, schema string) gin.H {
	return gin.H{string(mediaType): gin.H{"schema": gin.H{"$ref": "#/components/schemas/" + schema}}}
}

var refused = gin.H{"description": "An OperationOutcome that names the cause.", "content": content(formatJSON, "Resource")}

func describeAdmin(route adminRoute) gin.H {
	operation := gin.H{
		"operationId": route.id, "description": route.doc, "tags": []string{"Operator"}, "parameters": pathParameters(route.path),
		"responses": gin.H{
			strconv.Itoa(route.status): gin.H{"description": http.StatusText(route.status), "content": content("application/json", route.gives)},
			"default":                  refused,
		},
	}
	if route.takes != "" {
		operation["requestBody"] = gin.H{"required": true, "content": content("application/json", route.takes)}
	}
	return operation
}

func describeOperation(o *interaction.Operation, method, path string) gin.H {
	parameters, inputs := pathParameters(path), "Parameters:\n"
	for _, in := range o.In {
		inputs += "\n- `" + in.Name + "` (" + strings.Join(in.Types, ", ") + "): " + in.Doc
		if method == http.MethodGet {
			parameters = append(parameters, gin.H{"name": in.Name, "in": "query", "description": in.Doc, "schema": aString})
		}
	}
	if o.Writes {
		parameters = append(parameters, gin.H{"name": "Idempotency-Key", "in": "header", "schema": aString},
			gin.H{"name": "Prefer", "in": "header", "schema": aString})
	}
	operation := gin.H{
		"operationId": strings.ToLower(method) + punctuation.ReplaceAllString("/"+path, "_"), "description": o.Doc,
		"tags": []string{"FHIR operations"}, "parameters": parameters,
		"responses": gin.H{"2XX": gin.H{"description": o.Returns, "content": content(formatJSON, "Resource")}, "default": refused},
	}
	if method == http.MethodPost {
		operation["requestBody"] = gin.H{"description": inputs, "required": o.Bare != "", "content": content(formatJSON, "Resource")}
	}
	return operation
}

func object(properties gin.H, required ...string) gin.H {
	return gin.H{"type": "object", "properties": properties, "required": required}
}

func array(items gin.H) gin.H { return gin.H{"type": "array", "items": items} }

var (
	aString  = gin.H{"type": "string"}
	aBoolean = gin.H{"type": "boolean"}
	aContact = gin.H{"type": "object", "properties": gin.H{
		"email": aString, "webhook": aString, "format": aString, "awaits_approval": aBoolean,
		"alerts": gin.H{"type": "object", "additionalProperties": aString},
	}}
	schemas = gin.H{
		"Resource": object(gin.H{"resourceType": aString}, "resourceType"),
		"Token": object(gin.H{"id": aString, "token": aString, "token_id": aString, "label": aString, "scope": aString, "expires": aString,
			"warnings": array(aString)}, "id", "token"),
		"Tokens": object(gin.H{"tokens": array(gin.H{"type": "object"})}, "tokens"),
		// A schema keeps the name that it was released under, because generated clients use it.
		"TokenWish":  gin.H{"type": "object", "properties": gin.H{"label": aString, "expires_in": aString, "scope": aString, "read_only": aBoolean}},
		"Profile":    gin.H{"type": "string", "format": "binary"},
		"Secret":     object(gin.H{"signing_secret": aString}, "signing_secret"),
		"Id":         object(gin.H{"id": aString}, "id"),
		"Deliveries": object(gin.H{"deliveries": array(gin.H{"type": "object"})}, "deliveries"),
		"Checkup":    object(gin.H{"party": aString, "ready": aBoolean, "findings": array(gin.H{"type": "object"})}, "party", "ready"),
		"Keys":       object(gin.H{"keys": array(gin.H{"type": "object"})}, "keys"),
		"Count":      object(gin.H{"orders": gin.H{"type": "integer"}}, "orders"),
		"History":    object(gin.H{"events": array(gin.H{"type": "object"}), "runs": array(gin.H{"type": "object"})}, "events"),
		"Parties":    object(gin.H{"parties": array(gin.H{"$ref": "#/components/schemas/Party"}), "warnings": array(aString)}, "parties"),
		"People":     object(gin.H{"people": array(gin.H{"$ref": "#/components/schemas/Person"})}, "people"),
		"Person": object(gin.H{
			"person_id": aString, "party": aString, "name": aString, "email": aString, "role": aString, "disabled": aBoolean,
			"has_password": aBoolean, "passkeys": gin.H{"type": "integer"}, "invited_until": aString, "invitation": aString,
		}, "person_id", "party", "name", "email", "role"),
		"PersonRequest": gin.H{"type": "object", "properties": gin.H{"name": aString, "email": aString, "role": aString, "disabled": aBoolean}},
		"Contacts":      object(gin.H{"contacts": array(aContact)}, "contacts"),
		"Party": object(gin.H{
			"id": aString, "name": aString, "endpoints": array(aString), "contacts": array(aContact),
			"identifiers":   array(object(gin.H{"system": aString, "value": aString}, "system", "value")),
			"auto_complete": aBoolean, "auto_fulfill": aBoolean, "skip_steps": aBoolean, "accept_cancellations": aBoolean, "exchange": gin.H{"type": "object"},
		}, "id", "name"),
	}
)
