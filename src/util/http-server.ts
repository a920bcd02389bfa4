// What the registry's and the console's HTTP servers have in common: zod for input, and one way to refuse.
import { maxHeaderSize } from 'node:http';
import fastify, {
  type FastifyBaseLogger,
  type FastifyError,
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
  type FastifySchemaCompiler,
  type FastifyServerOptions,
  type RawReplyDefaultExpression,
  type RawRequestDefaultExpression,
  type RawServerDefault,
} from 'fastify';
import type { ZodTypeProvider } from 'fastify-type-provider-zod';
import type { z } from 'zod';
import { firstIssue, HttpError } from './http-error.ts';

const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'DELETE'];
const COMMON_HEADERS = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };
const NEEDS_JSON = 'A body needs content-type: application/json';
const SET_UP = {
  // In place of fastify's own compilers, which it would otherwise load. The schemas of replies only describe them.
  schemaController: {
    compilersFactory: { buildValidator: () => zodValidator, buildSerializer: () => () => JSON.stringify },
  },
  // A busy machine is no reason to fail a start.
  pluginTimeout: 0,
} as unknown as FastifyServerOptions;

export type HttpApp = FastifyInstance<
  RawServerDefault,
  RawRequestDefaultExpression,
  RawReplyDefaultExpression,
  FastifyBaseLogger,
  ZodTypeProvider
>;

export interface HttpAppOptions extends FastifyServerOptions {
  /** What a caller is told who asks for a path that no route has. */
  readonly unknownPath: string;
  /** Hears of an error that is no refusal, and returns what the caller is told. */
  readonly onFault: (error: Error) => string;
  readonly parseJson?: (text: string) => unknown;
}

/** Routes take JSON bodies and zod schemas, and refuse by throwing an `HttpError`. It is sent as `{"error": "…"}`. */
export function createHttpApp({ unknownPath, onFault, parseJson = JSON.parse, ...options }: HttpAppOptions): HttpApp {
  function refuse(error: FastifyError, request: FastifyRequest, reply: FastifyReply): void {
    const { status, headers, message } = refusalOf(error, request) ?? new HttpError(500, onFault(error));
    // Or else the rest of a body would be read, however long it is.
    if (!request.raw.complete) reply.header('connection', 'close');
    reply.code(status).headers(COMMON_HEADERS).headers(headers).send({ error: message });
  }

  // A schema says better than the router that a part of the path is too long.
  const routerOptions = { maxParamLength: maxHeaderSize, ...options.routerOptions };
  const app = fastify({
    ...options,
    ...SET_UP,
    routerOptions,
    frameworkErrors: refuse,
  }).withTypeProvider<ZodTypeProvider>();
  app.setErrorHandler(refuse);
  app.addHook('onRequest', async ({ url }, reply) => {
    reply.headers(COMMON_HEADERS);
    // The router would drop the rest, and so act on another id than was meant.
    if (/^[^?]*#/.test(url)) throw new HttpError(400, 'Write a # in the path as %23');
  });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'buffer' }, async ({ mediaType }: FastifyRequest, body: Buffer) => {
    if (body.length === 0) return undefined;
    // A form on another site can post text that looks like JSON, but cannot give it this type.
    if (mediaType !== 'application/json') throw new HttpError(400, NEEDS_JSON);
    try {
      return parseJson(new TextDecoder('utf-8', { fatal: true }).decode(body));
    } catch {
      // The parser's own message would quote the body, which may hold a password.
      throw new HttpError(400, 'The body is not JSON in UTF-8');
    }
  });
  app.setNotFoundHandler(({ url }) => {
    const allow = METHODS.filter((method) => app.findRoute({ method, url })).join(', ');
    throw allow ? new HttpError(405, `Use one of ${allow}`, { allow }) : new HttpError(404, unknownPath);
  });
  return app;
}

export const zodValidator: FastifySchemaCompiler<z.ZodType> =
  ({ schema }) =>
  (given) => {
    const { data, error } = schema.safeParse(given);
    return error ? { error: new HttpError(400, firstIssue(error)) } : { value: data };
  };

function refusalOf(error: FastifyError, request: FastifyRequest): HttpError | undefined {
  if (error instanceof HttpError) return error;
  switch (error.code) {
    case 'FST_ERR_BAD_URL':
      return new HttpError(400, 'The path has a broken % escape');
    case 'FST_ERR_CTP_INVALID_MEDIA_TYPE':
      return new HttpError(400, NEEDS_JSON);
    case 'FST_ERR_CTP_BODY_TOO_LARGE':
      return new HttpError(413, `A body may have at most ${request.routeOptions.bodyLimit} bytes`);
  }
  // Such as a body that was cut short.
  const { statusCode = 500 } = error;
  return statusCode < 500 ? new HttpError(statusCode, error.message) : undefined;
}
