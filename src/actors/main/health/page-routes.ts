import { readFile } from 'node:fs/promises';
import type { Routes } from './router.ts';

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
export function pageRoutes(): Routes {
  const file = (name: string, type: string): Routes[string] => ({
    async GET() {
      const body = await readFile(new URL(name, BUNDLE), 'utf8');
      return { status: 200, type, body, headers: { 'content-security-policy': POLICY } };
    },
  });
  return {
    '/': file('index.html', 'text/html'),
    '/console.js': file('console.js', 'text/javascript'),
    '/console.css': file('console.css', 'text/css'),
    '/icon.svg': file('icon.svg', 'image/svg+xml'),
  };
}
