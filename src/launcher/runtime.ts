// Like everything in this folder, this must run on Node 20.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

const OLDEST_MAJOR = 26;
const OLDEST_MINOR = 10;

export const REQUIRED_NODE = `Node ${OLDEST_MAJOR}.${OLDEST_MINOR} or newer`;

export function isRecentNode(): boolean {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
  return major > OLDEST_MAJOR || (major === OLDEST_MAJOR && minor >= OLDEST_MINOR);
}

/** The path of a Node that can run Mooring. Without one, the process ends. */
export function recentNode(): string {
  const node = isRecentNode() ? process.execPath : packagedNode();
  if (node !== undefined) return node;
  console.error(`mooring: needs ${REQUIRED_NODE}. Install one, or install Mooring with its optional dependencies`);
  process.exit(1);
}

/** The Node that was installed as an optional dependency, if there is one for this platform. */
function packagedNode(): string | undefined {
  const { platform, arch } = process;
  const target = `${platform === 'win32' ? 'win' : platform}-${arch}`;
  try {
    const manifest = createRequire(import.meta.url).resolve(
      `${target === 'darwin-arm64' ? 'node-bin' : 'node'}-${target}/package.json`,
    );
    const path = join(dirname(manifest), 'bin', platform === 'win32' ? 'node.exe' : 'node');
    return existsSync(path) ? path : undefined;
  } catch {
    return undefined;
  }
}
