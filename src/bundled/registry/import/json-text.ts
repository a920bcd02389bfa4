import { type JSONVisitor, visit } from 'jsonc-parser';
import { parseRecordJson } from '../record-json.ts';
import { quoted, RegistryError } from '../registry-error.ts';

const NOT_JSON =
  'This is not valid JSON; look for a comment, a curly quote, text outside quotes, or a comma too many or too few';

/** An error names the file and the line. */
export function parseJsonFile(name: string, text: string): unknown {
  if (text.trim() === '') throw new RegistryError(400, `${name} is empty`);
  try {
    visit(text, faultFinder(name), { disallowComments: true });
  } catch (error) {
    // Too deep to visit, and so for the registry, which then names the entry.
    if (!(error instanceof RangeError)) throw error;
  }
  try {
    return parseRecordJson(text);
  } catch {
    // The parser's own message may quote a secret.
    throw new RegistryError(400, `${name}: ${NOT_JSON}`);
  }
}

function faultFinder(name: string): JSONVisitor {
  const open: Set<string>[] = [];
  function fail(line: number, cause: string): never {
    throw new RegistryError(400, `${name}, line ${line + 1}: ${cause}`);
  }
  return {
    onError: (_code, _offset, _length, line) => fail(line, NOT_JSON),
    onObjectBegin: () => void open.push(new Set()),
    onObjectEnd: () => open.pop(),
    onObjectProperty(key, _offset, _length, line) {
      // Of two equal keys, `JSON.parse` silently keeps the last.
      if (open.at(-1)?.has(key) && !key.endsWith('comment')) fail(line, `The key ${quoted(key)} is given twice`);
      open.at(-1)?.add(key);
    },
  };
}
