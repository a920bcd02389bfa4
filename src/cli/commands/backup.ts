import { backUp } from '../../bundled/registry/backup/backup.ts';
import { defineCommand } from '../command.ts';
import { DATA_FLAGS } from '../data-flags.ts';
import { usingStore } from './registry-flags.ts';
import { withProgressBar } from './registry-progress.ts';

export default defineCommand({
  operands: '<file>',
  help: `Copy the bundled registry's data to a file
The registry may be running. The file replaces an earlier backup of that name, and only you can read it.`,
  flags: DATA_FLAGS,
  async run({ flags, operands: [file = ''], print }) {
    const { tenants, devices, credentials } = await usingStore(flags, (store) =>
      withProgressBar((progress) => backUp(store, file, progress)),
    );
    const text = `Saved tenants: ${tenants}, devices: ${devices}, credentials: ${credentials}`;
    print(text, { file, tenants, devices, credentials });
  },
});
