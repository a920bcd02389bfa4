import swagger from '@fastify/swagger';
import { jsonSchemaTransform, jsonSchemaTransformObject } from 'fastify-type-provider-zod';
import { z } from 'zod';
import type { HttpApp } from '../../../util/http-server.ts';

declare module 'fastify' {
  interface FastifySchema {
    'x-optional-body'?: boolean;
  }
}

const refusal = z.object({ error: z.string() }).meta({ id: 'Error', description: 'The reason for a refusal' });

/** Serves an OpenAPI description, made from the schemas of the routes that are added after this call. */
export async function describeRoutes(app: HttpApp): Promise<void> {
  await app.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: { title: "Mooring's registry", version: '1' },
      tags: [
        { name: 'operator', description: 'For the operator alone' },
        { name: 'tenant', description: "Also for the tenant's own tokens. A read-only one may only GET" },
      ],
      components: {
        securitySchemes: { token: { type: 'http', scheme: 'bearer' }, login: { type: 'http', scheme: 'basic' } },
      },
      security: [{ token: [] }, { login: [] }],
    },
    transform(route) {
      const response = { ...(route.schema.response as object), default: refusal };
      const tags = [route.route.config?.forTenants ? 'tenant' : 'operator'];
      return jsonSchemaTransform({ ...route, schema: { ...route.schema, tags, response } });
    },
    transformObject: (document) => withOptionalBodies(jsonSchemaTransformObject(document)),
  });
  const schema = {
    operationId: 'describeApi',
    summary: 'This description',
    response: { 200: z.unknown().describe('An OpenAPI document') },
  };
  app.get('/v1/openapi.json', { schema }, async () => app.swagger());
}

/** The generator takes every body for required. */
function withOptionalBodies<Document extends { paths?: object }>(document: Document): Document {
  for (const operation of Object.values(document.paths ?? {}).flatMap(Object.values)) {
    if (operation['x-optional-body']) operation.requestBody.required = false;
    delete operation['x-optional-body'];
  }
  return document;
}
