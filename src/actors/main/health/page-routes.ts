import { readFile } from 'node:fs/promises';
import type { FastifyInstance } from 'fastify';

/** Where dist/console lies, seen from this file's place in the build. */
const BUNDLE = new URL('../../../../console/', import.meta.url);

/** Only the console's own files load, and its script cannot turn text into markup. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

/** The files that the build has made of src/console. */
const FILES = [
  ['/', 'index.html', 'text/html'],
  ['/console.js', 'console.js', 'text/javascript'],
  ['/console.css', 'console.css', 'text/css'],
  ['/icon.svg', 'icon.svg', 'image/svg+xml'],
] as const;

export async function pageRoutes(app: FastifyInstance): Promise<void> {
  for (const [path, name, type] of FILES) {
    app.get(path, async (_request, reply) => {
      const body = await readFile(new URL(name, BUNDLE));
      return reply.type(`${type}; charset=utf-8`).header('content-security-policy', POLICY).send(body);
    });
  }
}
