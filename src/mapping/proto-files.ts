import { existsSync } from 'node:fs';
import { findPackageJSON } from 'node:module';
import { dirname, resolve } from 'node:path';
import protobuf from 'protobufjs';
import { readBytes } from '../config/files.ts';
import { decodeUnicode } from '../config/text.ts';
import { messageOf } from '../hono/failure.ts';
import { UserError } from '../util/user-error.ts';

/** It holds those of Google's files that the library does not have built in, such as descriptor.proto. */
const LIBRARY_ROOT = dirname(findPackageJSON('protobufjs', import.meta.url) as string);

/** An import is looked for in `importRoots` as protoc does, and then beside the file that has it. */
export function loadProtoFiles(files: readonly string[], importRoots: readonly string[]): protobuf.Root {
  const root = new protobuf.Root();
  /** A file must be loaded only once, by whichever path it is reached. */
  const loaded = new Set<unknown>();

  // The library's own loader would go past the files that are kept.
  function load(name: string, folders: readonly string[], isWeak = false): void {
    const builtIn = protobuf.common.get(name);
    if (builtIn) {
      if (!loaded.has(builtIn)) root.addJSON(builtIn.nested ?? {});
      loaded.add(builtIn);
      return;
    }
    const found = findFile(name, folders);
    if (found === undefined && !isWeak) throw new Error(`${name} is in no folder of MOORING_PROTO_PATH`);
    if (found === undefined || loaded.has(found.text)) return;
    loaded.add(found.text);
    const { imports = [], weakImports = [] } = parseFile(found, root);
    const importFolders = [...importRoots, dirname(found.path), LIBRARY_ROOT];
    for (const one of [...imports, ...weakImports]) load(one, importFolders, !imports.includes(one));
  }

  try {
    for (const file of files) load(file, ['.', ...importRoots]);
    root.resolveAll();
    return root;
  } catch (error) {
    throw new UserError(`A file in MOORING_PROTO_FILES cannot be used: ${messageOf(error)}`);
  }
}

interface ProtoFile {
  readonly path: string;
  readonly text: string;
}

function findFile(name: string, folders: readonly string[]): ProtoFile | undefined {
  for (const path of folders.map((folder) => resolve(folder, name))) {
    try {
      return { path, text: decodeUnicode(path, readBytes(path)) };
    } catch (error) {
      if (existsSync(path)) throw error;
    }
  }
  return undefined;
}

function parseFile({ path, text }: ProtoFile, root: protobuf.Root): protobuf.IParserResult {
  try {
    return protobuf.parse(text, root, { keepCase: true });
  } catch (error) {
    throw new Error(`${path}: ${messageOf(error)}`);
  }
}
