// Every user of the machine can read a command line, unless the process writes over it.

const MASK = '***';
const URL_LOGIN = /(?<=:\/\/).*(?=@)/s;
/** Any setting may be a secret. */
const SETTING_VALUE = /^((?:--(?:hono|mooring|spring|quarkus|otel)[._-]|-D)[^=]*=|--(?:password|set|database)=).*/is;
const BEFORE_SECRET = /^--(password|set|database)$/;

export function hideSecretArguments(): void {
  const given = [process.argv0, ...process.execArgv, ...process.argv.slice(1)];
  const shown = given.map((argument, at) =>
    BEFORE_SECRET.test(given[at - 1] ?? '')
      ? MASK
      : argument.replace(SETTING_VALUE, `$1${MASK}`).replace(URL_LOGIN, MASK),
  );
  if (shown.some((argument, at) => argument !== given[at])) process.title = shown.join(' ');
}
