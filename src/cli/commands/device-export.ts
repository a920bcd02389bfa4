import { requireTenant } from '../../bundled/registry/edits.ts';
import { deviceCsv } from '../../bundled/registry/export.ts';
import { joined, writeNewFile } from '../../bundled/registry/new-file.ts';
import type { Progress } from '../../bundled/registry/progress.ts';
import { DEFAULT_TENANT } from '../../hono/tenant-id.ts';
import { writeChecked } from '../checked-output.ts';
import { defineCommand, UsageError } from '../command.ts';
import { TENANT_FLAGS, tenantOf } from './device-flags.ts';
import { usingStore } from './registry-flags.ts';
import { withProgressBar } from './registry-progress.ts';

export const exportCommand = defineCommand({
  operands: '[file]',
  help: `Write a tenant's devices as CSV that "import" reads, without secrets
The file must be a new one. Without it, the CSV goes to standard output.`,
  flags: TENANT_FLAGS,
  async run({ flags, operands: [file = '-'], json, print }) {
    const tenantId = tenantOf(flags);
    if (json && file === '-') throw new UsageError('--json needs a [file] for the CSV');
    const devices = await usingStore(flags, (store) =>
      store.read(async () => {
        if (tenantId !== DEFAULT_TENANT) await requireTenant(store, tenantId);
        function write(progress: Progress = () => {}): Promise<void> {
          const lines = deviceCsv(store, tenantId, progress);
          return file === '-' ? printLines(lines) : writeNewFile(file, lines);
        }
        // A bar would come between the rows.
        await (file === '-' && process.stdout.isTTY ? write() : withProgressBar(write));
        return store.devices.count(tenantId);
      }),
    );
    if (file !== '-') print(`Exported devices: ${devices}`, { file, tenant: tenantId, devices });
  },
});

async function printLines(lines: AsyncIterable<string>): Promise<void> {
  try {
    for await (const text of joined(lines)) await writeChecked(text);
  } catch (error) {
    // A reader such as `head` has had enough.
    if ((error as { cause?: NodeJS.ErrnoException }).cause?.code !== 'EPIPE') throw error;
  }
}
