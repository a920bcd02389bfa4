import { existsSync, realpathSync } from 'node:fs';
import { findPackageJSON } from 'node:module';
import { dirname, resolve } from 'node:path';
import protobuf from 'protobufjs';
import { messageOf } from '../hono/failure.ts';
import { UserError } from '../util/user-error.ts';

/** It holds those of Google's files that the library does not have built in, such as descriptor.proto. */
const LIBRARY_ROOT = dirname(findPackageJSON('protobufjs', import.meta.url) as string);

/** An import is looked for in `importRoots` as protoc does, and then beside the file that has it. */
export function loadProtoFiles(files: readonly string[], importRoots: readonly string[]): protobuf.Root {
  const root = new protobuf.Root();
  root.resolvePath = (importer, name) => {
    const folders = importer ? [...importRoots, dirname(importer), LIBRARY_ROOT] : ['.', ...importRoots];
    const found = folders.map((folder) => resolve(folder, name)).find((path) => existsSync(path));
    // One name for each file, however it is reached, since it must be loaded only once.
    return found === undefined ? name : realpathSync(found);
  };
  try {
    root.loadSync([...files], { keepCase: true }).resolveAll();
    return root;
  } catch (error) {
    const { code, path } = error as NodeJS.ErrnoException;
    const cause = code === 'ENOENT' ? `${path} is in no folder of MOORING_PROTO_PATH` : messageOf(error);
    throw new UserError(`A file in MOORING_PROTO_FILES cannot be used: ${cause}`);
  }
}
