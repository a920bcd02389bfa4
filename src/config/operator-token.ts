// The operator's token opens the console and the bundled services. Whoever can read the data directory has it.
import { randomBytes, randomUUID } from 'node:crypto';
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf } from '../hono/failure.ts';
import { makePrivate } from '../util/private-file.ts';
import { UserError } from '../util/user-error.ts';
import type { TokenSource } from './settings.ts';

/** For a server, which makes the token at its first start. */
export function ensureToken({ configured, path }: TokenSource): string {
  if (configured) return configured;
  try {
    if (!existsSync(path)) createToken(path);
  } catch (error) {
    throw new UserError(`Cannot make the operator's token in ${path}: ${messageOf(error)}`);
  }
  makePrivate(path);
  return readToken(path);
}

export function readToken(path: string): string {
  try {
    const token = readFileSync(path, 'utf8').trim();
    if (token === '') throw new Error('the file is empty');
    return token;
  } catch (error) {
    throw new UserError(`Cannot read the operator's token in ${path}: ${messageOf(error)}`);
  }
}

/** For a client on the same machine, which cannot know whether the server has its settings too. */
export function knownTokens({ configured, path }: TokenSource): string[] {
  const tokens = configured ? [configured] : [];
  try {
    return [...tokens, readToken(path)];
  } catch {
    return tokens;
  }
}

/** A registry and an adapter may start together. A link appears whole, and only the first one counts. */
function createToken(path: string): void {
  const draft = `${path}.${randomUUID()}`;
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    writeFileSync(draft, `${randomBytes(32).toString('hex')}\n`, { mode: 0o600, flag: 'wx', flush: true });
    linkSync(draft, path);
  } catch (error) {
    if (!existsSync(path)) throw error;
  } finally {
    rmSync(draft, { force: true });
  }
}
