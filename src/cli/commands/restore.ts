import { restore } from '../../bundled/registry/backup/backup.ts';
import { defineCommand } from '../command.ts';
import { DATA_FLAGS } from '../data-flags.ts';
import { usingStore } from './registry-flags.ts';
import { withProgressBar } from './registry-progress.ts';

export default defineCommand({
  operands: '<file>',
  help: `Load a backup into the bundled registry
The registry may be running. A backup of SQLite can go into PostgreSQL, and the other way round.`,
  flags: { force: { help: 'Replace all that the registry has' }, ...DATA_FLAGS },
  async run({ flags, operands: [file = ''], print }) {
    const { tenants, devices, credentials } = await usingStore(flags, (store) =>
      withProgressBar((progress) => restore(store, file, flags.force, progress)),
    );
    const text = `Restored tenants: ${tenants}, devices: ${devices}, credentials: ${credentials}`;
    print(text, { file, tenants, devices, credentials });
  },
});
