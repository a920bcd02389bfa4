import { UserError } from '../util/user-error.ts';
import type { GivenSetting } from './given.ts';
import type { PeerSettings } from './settings.ts';
import { readText } from './text.ts';

const ESCAPES: Readonly<Record<string, string>> = { t: '\t', n: '\n', r: '\r', f: '\f' };
const ENTRY = /^((?:\\.|[^\s=:\\])*)[ \t\f]*[=:]?[ \t\f]*(.*)$/s;
const ESCAPE = /\\(?:u([\da-fA-F]{4})|(.))/gs;
/** Other values lose the blanks and quotes around them. */
const TAKEN_EXACTLY = /password$|^username$/i;

/** Java's properties syntax. Of two equal names, the later counts. */
export function parseProperties(path: string, text: string): Map<string, GivenSetting> {
  const entries = new Map<string, GivenSetting>();
  const lines = text.split('\n').map((line) => line.trimStart());
  for (let at = 0; at < lines.length; at++) {
    let line = lines[at] as string;
    if (line === '' || /^[#!]/.test(line)) continue;
    const place = `${path}, line ${at + 1}`;
    while (/(?<!\\)(\\\\)*\\$/.test(line)) line = line.slice(0, -1) + (lines[++at] ?? '');
    const [, key = '', written = ''] = ENTRY.exec(line) ?? [];
    const name = unescaped(key);
    const advice = adviceOn(name, written);
    entries.set(name, {
      name,
      value: unescaped(written),
      origin: path,
      ...(advice && { fault: `${place}: ${advice}` }),
    });
  }
  return entries;
}

function unescaped(text: string): string {
  return text.replaceAll(ESCAPE, (_match, code: string | undefined, char: string) =>
    code ? String.fromCharCode(Number.parseInt(code, 16)) : (ESCAPES[char] ?? char),
  );
}

/** For a value that Java would read otherwise than most people mean it. */
function adviceOn(name: string, written: string): string | undefined {
  const isExact = TAKEN_EXACTLY.test(name);
  const dropsBackslash = written.matchAll(ESCAPE).some(([, , char = '']) => /[^\P{L}tnrf]|\d/u.test(char));
  if (dropsBackslash) return 'Write a backslash twice';
  const bare = written.replaceAll(ESCAPE, '_');
  if (/\s#/.test(bare)) return 'Give a comment a line of its own, or write \\# if the # is part of the value';
  if (isExact && /\s$/.test(bare))
    return 'Remove the blank at the end, or put a \\ before it if it is part of the value';
  if (isExact && /^(["']).*\1$/.test(bare))
    return 'Remove the quotes, or put a \\ before each if they are part of the value';
  return undefined;
}

/** Undefined if the user name or the password is missing. */
export function parseCredentials(path: string, text: string): PeerSettings['login'] {
  const entries = parseProperties(path, text);
  const [username, password] = ['username', 'password'].map((key) => {
    const { value, fault } = entries.get(key) ?? {};
    if (fault) throw new UserError(fault);
    return value;
  });
  return username && password ? { username, password } : undefined;
}

export function readCredentialsFile(path: string): NonNullable<PeerSettings['login']> {
  const login = parseCredentials(path, readText(path));
  if (login === undefined) throw new UserError(`${path} needs the lines username=... and password=...`);
  return login;
}
