// What was meant for Hono's Java runtime. Only the system properties, `-Dname=value`, mean something here.
import type { Source, Variables } from './given.ts';

/** Weakest first, in the order in which Java and the start script of Hono's image apply them. */
const VARIABLES = ['JAVA_TOOL_OPTIONS', 'JDK_JAVA_OPTIONS', 'JAVA_OPTIONS', '_JAVA_OPTIONS'];
const QUOTED = /"([^"]*)"|'([^']*)'/g;
const WORD = /(?:"[^"]*"|'[^']*'|\S)+/g;

export const isJvmOption = (argument: string): boolean => /^-[DX]./.test(argument);

export function systemProperties(options: readonly string[], origin: string): Source {
  const entries = options.flatMap((option) => {
    const [, name, value = ''] = /^-D([^=]+)(?:=(.*))?$/s.exec(option) ?? [];
    return name === undefined ? [] : [{ name, value, origin }];
  });
  return { isFile: false, entries };
}

export function jvmVariableSources(env: Variables): Source[] {
  return VARIABLES.map((variable) => {
    const words = env[variable]?.match(WORD)?.map((word) => word.replaceAll(QUOTED, '$1$2'));
    return systemProperties(words ?? [], variable);
  });
}
