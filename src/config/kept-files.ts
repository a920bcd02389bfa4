// The files that settings name, as they were when they last worked. An actor that restarts begins from these, and so
// does an adapter that PM2 has started with files that are broken.

/** By path. */
export type FileContents = ReadonlyMap<string, Uint8Array>;

/** Set only during a synchronous call, so that the many readers of settings need not pass it on. */
let scope: { readonly known: FileContents; readonly fresh: Map<string, Uint8Array> } | undefined;

export class KeptFiles {
  /** Hears of what has been added or replaced. */
  onChange: (changed: FileContents) => void = () => {};
  readonly #contents: Map<string, Uint8Array>;

  constructor(contents: Iterable<readonly [string, Uint8Array]> = []) {
    this.#contents = new Map(contents);
  }

  get contents(): FileContents {
    return this.#contents;
  }

  /** Within `work`, `readBytes` gives what is kept. Other files are read, and kept unless it throws. */
  use<Result>(work: () => Result): Result {
    return this.#run(this.#contents, work);
  }

  /** The same, but every file is read anew. */
  renew<Result>(work: () => Result): Result {
    return this.#run(new Map(), work);
  }

  keep(changed: FileContents): void {
    for (const [path, bytes] of changed) this.#contents.set(path, bytes);
    if (changed.size > 0) this.onChange(changed);
  }

  #run<Result>(known: FileContents, work: () => Result): Result {
    const [outer, fresh] = [scope, new Map<string, Uint8Array>()];
    scope = { known, fresh };
    try {
      const result = work();
      this.keep(fresh);
      return result;
    } finally {
      scope = outer;
    }
  }
}

export function keptOr(path: string, read: () => Uint8Array): Uint8Array {
  return scope === undefined ? read() : (scope.known.get(path) ?? scope.fresh.getOrInsertComputed(path, read));
}
