import { extname } from 'node:path';

/** The entry file of a kind of thread, whether we run from the sources or from the build. */
export function workerUrl(name: string): URL {
  return new URL(`../../workers/${name}${extname(import.meta.url)}`, import.meta.url);
}
