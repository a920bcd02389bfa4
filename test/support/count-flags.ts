import { parseArgs } from 'node:util';

/** Reads `--name <whole number>` for each key of `defaults`. Anything else ends the process with the usage. */
export function countFlags(command, defaults) {
  const names = Object.keys(defaults);
  try {
    const { values } = parseArgs({ options: Object.fromEntries(names.map((name) => [name, { type: 'string' }])) });
    const invalid = Object.keys(values).find((name) => !/^\d{1,15}$/.test(values[name]));
    if (invalid) throw new Error(`--${invalid} takes a whole number`);
    return Object.fromEntries(names.map((name) => [name, Number(values[name] ?? defaults[name])]));
  } catch (error) {
    console.error(`${error.message}\nUsage: ${command} -- ${names.map((name) => `[--${name} N]`).join(' ')}`);
    process.exit(2);
  }
}
