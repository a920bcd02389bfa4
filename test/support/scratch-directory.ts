import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** An empty folder that is removed when the test ends, after whatever is set up later has been torn down. */
export function scratchDirectory(t) {
  const path = mkdtempSync(join(tmpdir(), 'mooring-'));
  t.teardown(() => rmSync(path, { recursive: true, force: true }));
  return path;
}
