import { checkedId } from '../ids.ts';
import type { HashFunction } from '../passwords.ts';
import { parseRecordJson } from '../record-json.ts';
import type { Credential } from '../records.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import { withHashedPasswords } from '../secrets.ts';
import { parseCredential, parseDevice, parseTenant } from '../validation.ts';
import { at, type Draft, placed } from './record.ts';

/** How many characters before a fault V8 quotes. */
const EXCERPT_LEAD = 10;

type Fields = Readonly<Record<string, unknown>>;

/** Reads any of the three files of Hono's file-based registry, which it tells apart by their content. */
export function readHonoFile(name: string, text: string, hashFunction: HashFunction): Draft[] {
  const seen = new Set<string>();
  const once = (kind: string, ...ids: string[]): void => {
    const key = JSON.stringify([kind, ...ids]);
    if (seen.has(key)) throw new RegistryError(400, `The ${kind} ${quoted(ids.at(-1) as string)} is given twice`);
    seen.add(key);
  };
  const drafts: Draft[] = [];
  const credentialsByDevice = new Map<string, [tenantId: string, deviceId: string, place: string, all: Credential[]]>();

  function readTenant(fields: Fields, place: string): void {
    const [id, tenant] = [checkedId('tenant', textOf(fields, 'tenant-id')), parseTenant(fields)];
    once('tenant', id);
    drafts.push({ kind: 'tenants', place, write: ({ tenants }) => tenants.put(id, tenant) });
  }

  function readDevice(tenantId: string, fields: Fields, place: string): void {
    const [id, device] = [checkedId('device', textOf(fields, 'device-id')), parseDevice(fields.data ?? {})];
    once('device', tenantId, id);
    drafts.push({ kind: 'devices', place, write: ({ devices }) => devices.put(tenantId, id, device) });
  }

  function readCredential(tenantId: string, fields: Fields, place: string): void {
    const id = checkedId('device', textOf(fields, 'device-id'));
    credentialsByDevice.getOrInsert(`${tenantId}/${id}`, [tenantId, id, place, []])[3].push(parseCredential(fields));
  }

  for (const [index, fields] of objectsOf(name, parseJson(name, text)).entries()) {
    const place = `${name}, entry ${index + 1}`;
    const list = ['devices', 'credentials'].find((key) => key in fields);
    if (list === undefined) {
      at(place, () => readTenant(fields, place));
      continue;
    }
    const tenantId = at(place, () => checkedId('tenant', textOf(fields, 'tenant')));
    for (const [inner, item] of objectsOf(`${place}, ${list}`, fields[list]).entries()) {
      const itemPlace = `${name}, tenant ${quoted(tenantId)}, entry ${inner + 1}`;
      at(itemPlace, () => (list === 'devices' ? readDevice : readCredential)(tenantId, item, itemPlace));
    }
  }
  for (const [tenantId, deviceId, place, given] of credentialsByDevice.values()) {
    drafts.push(async () => {
      const all = await Array.fromAsync(given, (one) => withHashedPasswords(one, hashFunction)).catch((error) => {
        throw placed(place, error);
      });
      return { kind: 'credentials', place, write: ({ credentials }) => credentials.put(tenantId, deviceId, all) };
    });
  }
  return drafts;
}

function parseJson(name: string, text: string): unknown {
  try {
    return parseRecordJson(text);
  } catch (error) {
    const line = lineOfFault(text, (error as Error).message);
    const hint = 'look for a comment, a curly quote, or a comma too many or too few';
    throw new RegistryError(400, `${name}${line ? `, line ${line}` : ''}: This is not valid JSON; ${hint}`);
  }
}

/** The parser's message is not shown, as it may quote a secret. It has a line, or else the text around the fault. */
function lineOfFault(text: string, message: string): number | undefined {
  const line = /\(line (\d+) column \d+\)$/.exec(message)?.[1];
  if (line !== undefined) return Number(line);
  const [, token = '', cut, excerpt] = /^Unexpected token '(.)', (\.{3})?"(.*)"(?:\.{3})? is not/s.exec(message) ?? [];
  if (excerpt === undefined) return undefined;
  const position = text.indexOf(excerpt) + (cut ? EXCERPT_LEAD : excerpt.indexOf(token));
  return text.slice(0, position).split('\n').length;
}

function objectsOf(place: string, value: unknown): Fields[] {
  if (Array.isArray(value) && value.every((item) => typeof item === 'object' && item !== null)) return value;
  throw new RegistryError(400, `${place}: Expected an array of objects`);
}

function textOf(fields: Fields, name: string): string {
  const value = fields[name];
  if (typeof value === 'string') return value;
  throw new RegistryError(400, `${name}: expected a string`);
}
