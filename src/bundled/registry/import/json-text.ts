import { lineAt } from '../../../config/text.ts';
import { parseRecordJson } from '../record-json.ts';
import { quoted, RegistryError } from '../registry-error.ts';

/** How many characters before a fault V8 quotes. */
const EXCERPT_LEAD = 10;
const BRACE_OR_STRING = /[{}]|("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?/g;

/** An error names the file and the line. */
export function parseJsonFile(name: string, text: string): unknown {
  if (text.trim() === '') throw new RegistryError(400, `${name} is empty`);
  const value = parseOrExplain(name, text);
  requireUniqueKeys(name, text);
  return value;
}

function parseOrExplain(name: string, text: string): unknown {
  try {
    return parseRecordJson(text);
  } catch (error) {
    const line = lineOfFault(text, (error as Error).message);
    const hint = 'look for a comment, a curly quote, text outside quotes, or a comma too many or too few';
    throw new RegistryError(400, `${name}${line ? `, line ${line}` : ''}: This is not valid JSON; ${hint}`);
  }
}

/** The parser's message is not shown, as it may quote a secret. It has a line, or else the text around the fault. */
function lineOfFault(text: string, message: string): number | undefined {
  const line = /\(line (\d+) column \d+\)$/.exec(message)?.[1];
  if (line !== undefined) return Number(line);
  const [, token = '', cut, excerpt] = /^Unexpected token '(.)', (\.{3})?"(.*)"(?:\.{3})? is not/s.exec(message) ?? [];
  if (excerpt === undefined) return undefined;
  return lineAt(text, text.indexOf(excerpt) + (cut ? EXCERPT_LEAD : excerpt.indexOf(token)));
}

/** Of two equal keys, the parser silently keeps the last. */
function requireUniqueKeys(name: string, text: string): void {
  const open: Set<string>[] = [];
  for (const { 0: token, 1: key, 2: colon, index } of text.matchAll(BRACE_OR_STRING)) {
    if (token === '{') open.push(new Set());
    else if (token === '}') open.pop();
    else if (key !== undefined && colon !== undefined && !key.endsWith('comment"')) {
      const keys = open.at(-1) as Set<string>;
      if (keys.has(key)) {
        const place = `${name}, line ${lineAt(text, index)}`;
        throw new RegistryError(400, `${place}: The key ${quoted(JSON.parse(key))} is given twice`);
      }
      keys.add(key);
    }
  }
}
