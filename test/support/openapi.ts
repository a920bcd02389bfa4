import { parse } from 'node:querystring';
import { Ajv2020 } from 'ajv/dist/2020.js';

/**
 * Wraps a management client. Each reply must then fit the description that the registry serves, and so must each
 * request that succeeds. `succeeded` gathers the ids of the operations that have.
 */
export async function describedClient(t, http) {
  const { body: description } = await http('GET', '/v1/openapi.json');
  const succeeded = new Set();
  const validator = (coerceTypes) => {
    const ajv = new Ajv2020({ strict: false, validateFormats: false, coerceTypes });
    return (schema, value, what) => {
      const fits = ajv.validate({ ...schema, components: description.components }, value);
      t.true(fits, `${what}: ${ajv.errorsText()}`);
    };
  };
  const [checkJson, checkTexts] = [validator(false), validator('array')];

  function checkParameters({ parameters = [] }, place, given, what) {
    const here = parameters.filter((parameter) => parameter.in === place);
    const properties = Object.fromEntries(here.map(({ name, schema }) => [name, schema]));
    const required = here.filter((parameter) => parameter.required).map(({ name }) => name);
    checkTexts({ type: 'object', properties, required, additionalProperties: false }, { ...given }, what);
  }

  function checkBody({ content }, body, what) {
    if (content === undefined) t.is(body, undefined, what);
    else checkJson(content['application/json'].schema, body, what);
  }

  async function request(method, target, body, headers = {}) {
    const reply = await http(method, target, body, headers);
    const what = `${method} ${target}`;
    const url = new URL(target, 'http://registry');
    const [operation, path] = Object.entries(description.paths).flatMap(([template, operations]) => {
      const match = new URLPattern({ pathname: template.replace(/\{(\w+)\}/g, ':$1') }).exec(url.href);
      return match ? [operations[method.toLowerCase()], match.pathname.groups] : [];
    });
    const response = operation.responses[reply.status < 300 ? reply.status : 'default'];
    checkBody(response, reply.body, `the reply to ${what}`);
    for (const name of Object.keys(response.headers ?? {})) t.truthy(reply.headers[name], `${name} of ${what}`);
    if (reply.status >= 300) return reply;
    checkParameters(operation, 'path', path, what);
    checkParameters(operation, 'query', parse(url.search.slice(1)), what);
    checkParameters(operation, 'header', headers, what);
    if (body !== undefined || operation.requestBody?.required) checkBody(operation.requestBody, body, what);
    succeeded.add(operation.operationId);
    return reply;
  }
  return { description, succeeded, request };
}
