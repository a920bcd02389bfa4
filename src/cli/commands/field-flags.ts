// `--set`, which changes any field of a tenant's or a device's JSON.
import { type FieldEdit, fieldEdit, flatFields, valueAt, withFields } from '../../bundled/registry/fields.ts';
import { checkKeys, type Level } from '../../bundled/registry/keys.ts';
import { quoted } from '../../bundled/registry/registry-error.ts';
import { MAX_JSON_DEPTH } from '../../hono/json.ts';
import { type Flag, UsageError } from '../command.ts';

export function setFlag(example: string) {
  const help = `A field of its JSON, as in ${example}. Repeatable; no value removes it`;
  return { value: '<field>=<value>', repeatable: true, help } as const satisfies Flag;
}

export function fieldEditsOf(assignments: readonly string[], keys: Level): FieldEdit[] {
  const edits = assignments.map(editOf);
  const fields = Array.from(new Set(assignments), (assignment) => assignment.split('=', 1)[0] as string);
  const repeated = fields.find((field, at) => fields.indexOf(field) < at);
  if (repeated !== undefined) throw new UsageError(`--set: ${quoted(repeated)} is given twice, but takes one value`);
  // Nobody sets a single field in order that it does nothing.
  checkKeys(keys, withFields({}, edits), (message) => {
    throw new UsageError(`--set: ${message.replace(' is stored, but has', ' would have')}`);
  });
  return edits;
}

function editOf(assignment: string): FieldEdit {
  const [, path, text] = /^([^=.]+(?:\.[^=.]+)*)=(.*)$/s.exec(assignment) ?? [];
  if (path === undefined || text === undefined || path.split('.').length > MAX_JSON_DEPTH) {
    throw new UsageError('--set must look like <field>=<value>');
  }
  if (path === 'tenant-id' || /^status\b|^(adapters|trusted-ca|via|viaGroups|memberOf|authorities)\./.test(path)) {
    throw new UsageError(`--set cannot change ${quoted(path)}; a list is set as a whole, in JSON`);
  }
  try {
    return fieldEdit(path, text);
  } catch {
    throw new UsageError(`--set: The value of ${quoted(path)} is not valid JSON`);
  }
}

/** The fields below `paths`, as `--set` takes them and as data. */
export function shownFields(record: unknown, paths: readonly string[]): [texts: string[], data: object] {
  const fields = paths.flatMap((path) => flatFields(valueAt(record, path.split('.')), path));
  const texts = fields.map(([path, value]) => `${path}=${typeof value === 'string' ? value : JSON.stringify(value)}`);
  return [texts, fields.length > 0 ? { fields: Object.fromEntries(fields) } : {}];
}
