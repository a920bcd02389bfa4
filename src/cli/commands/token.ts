import { existsSync } from 'node:fs';
import { readToken } from '../../config/operator-token.ts';
import { UserError } from '../../util/user-error.ts';
import { type CommandGroup, defineCommand } from '../command.ts';
import { DATA_FLAGS, tokenSourceOf } from '../data-flags.ts';

const show = defineCommand({
  help: `Print the operator's token
It opens the console and the registry's ports. MOORING_STATUS_TOKEN takes its place, if that is set.`,
  flags: DATA_FLAGS,
  run({ flags, print }) {
    const { configured, path } = tokenSourceOf(flags);
    // One made here could belong to the wrong user, or lie in a folder that no server uses.
    if (!configured && !existsSync(path)) {
      throw new UserError(`There is no token in ${path}. Start Mooring first, or run this as its user with --data-dir`);
    }
    const token = configured ?? readToken(path);
    print(token, { token });
  },
});

export default { help: "Show the operator's token", commands: { show } } satisfies CommandGroup;
