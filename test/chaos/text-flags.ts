/** Takes `--name <text>` or `--name=<text>` out of the command line, so that only counts are left for `countFlags`. */
export function takeTextFlag(name) {
  const at = process.argv.findIndex((word) => word.split('=')[0] === `--${name}`);
  if (at < 0) return undefined;
  const [word] = process.argv.splice(at, 1);
  const text = word.includes('=') ? word.slice(word.indexOf('=') + 1) : process.argv.splice(at, 1)[0];
  return text || refuseFlag(`--${name} needs a value`);
}

export function refuseFlag(message) {
  console.error(message);
  process.exit(2);
}
