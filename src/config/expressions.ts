// The value of each name, with `${name}` and `${name:default}` filled in.
import { UserError } from '../util/user-error.ts';
import { fold, type GivenSetting, looksSecret, type Source, tidy } from './given.ts';

const MAX_DEPTH = 32;
/** A few lines that each repeat the one before could otherwise fill the memory. */
const MAX_LENGTH = 2 ** 20;
const NAME = /^[\w."%-]+$/;

interface Candidate {
  readonly entry: GivenSetting;
  readonly isFile: boolean;
}

/** The candidate that is being filled in. */
interface Expansion extends Candidate {
  readonly inserted: Set<GivenSetting>;
}

export class Values {
  /** By folded name, strongest first. */
  readonly #candidates: Map<string, Candidate[]>;
  readonly #expanded = new Map<GivenSetting, GivenSetting>();
  readonly #inProgress: GivenSetting[] = [];

  /** Later sources win. */
  constructor(sources: readonly Source[]) {
    const all = sources.flatMap(({ entries, isFile }) => entries.map((entry) => ({ entry, isFile })));
    this.#candidates = Map.groupBy(all, ({ entry }) => fold(entry.name));
    for (const candidates of this.#candidates.values()) candidates.reverse();
  }

  get foldedNames(): string[] {
    return [...this.#candidates.keys()];
  }

  /** An empty value is no value, except that it is how Kafka's host name check is switched off. */
  get(folded: string, counts: (candidate: Candidate) => boolean = () => true): GivenSetting | undefined {
    return (this.#candidates.get(folded) ?? [])
      .values()
      .filter(counts)
      .map((candidate) => this.#expand(candidate))
      .find(({ value }) => tidy(value) !== '' || folded.endsWith('sslendpointidentificationalgorithm'));
  }

  #expand({ entry, isFile }: Candidate): GivenSetting {
    if (entry.fault) throw new UserError(entry.fault);
    if (!entry.value.includes('${')) return entry;
    const known = this.#expanded.get(entry);
    if (known) return known;
    if (this.#inProgress.includes(entry)) {
      const cycle = [...this.#inProgress.slice(this.#inProgress.indexOf(entry)), entry];
      throw refusal(entry, `refers to itself: ${cycle.map(({ name }) => name).join(' -> ')}`);
    }
    this.#inProgress.push(entry);
    const inserted = new Set<GivenSetting>();
    const value = this.#fill(entry.value, { entry, isFile, inserted }, this.#inProgress.length);
    this.#inProgress.pop();
    const expanded = { ...entry, value, inserted: [...inserted] };
    this.#expanded.set(entry, expanded);
    return expanded;
  }

  #fill(text: string, within: Expansion, depth: number): string {
    if (depth > MAX_DEPTH) throw refusal(within.entry, `nests expressions more than ${MAX_DEPTH} deep`);
    let filled = '';
    let at = 0;
    for (let start = text.indexOf('${'); start >= 0; start = text.indexOf('${', at)) {
      const end = indexOutsideBraces(text, '}', start + 2);
      if (end < 0) break;
      const written = text.slice(start, end + 1);
      const isEscaped = text[start - 1] === '\\';
      filled += isEscaped
        ? text.slice(at, start - 1) + written
        : text.slice(at, start) + this.#evaluate(written, within, depth);
      if (filled.length > MAX_LENGTH)
        throw refusal(within.entry, 'is longer than 1 MiB with its expressions filled in');
      at = end + 1;
    }
    return filled + text.slice(at);
  }

  #evaluate(written: string, within: Expansion, depth: number): string {
    const body = written.slice(2, -1);
    const colon = indexOutsideBraces(body, ':', 0);
    const writtenName = colon < 0 ? body : body.slice(0, colon);
    const name = this.#fill(writtenName, within, depth + 1);
    // An address rewrite rule refers to a group of its regular expression in the same way.
    if (!NAME.test(name) || within.entry.value.includes(`(?<${name}>`)) return written;
    const found = this.get(fold(name), (candidate) => candidate.entry !== within.entry && answersTo(candidate, name));
    if (found) {
      for (const part of [found, ...(found.inserted ?? [])]) within.inserted.add(part);
      // Blanks and quotes may be part of a password.
      return looksSecret(within.entry.name) || looksSecret(name) ? found.value : tidy(found.value);
    }
    if (colon >= 0) return this.#fill(body.slice(colon + 1), within, depth + 1);
    // Programs set variables and arguments too, to passwords that may look like an expression by chance.
    if (!within.isFile) return written;
    const mayBeOfPassword = looksSecret(within.entry.name) && written !== within.entry.value && !/[_.]/.test(name);
    throw refusal(within.entry, `needs ${mayBeOfPassword ? 'a name' : writtenName}, which is not set`);
  }
}

/** `${HONO_TENANT_HOST:x}` asks for the variable, not for `hono.tenant.host` in a file. */
function answersTo({ entry, isFile }: Candidate, name: string): boolean {
  return !isFile || /[a-z]/.test(name) || entry.name === name;
}

function indexOutsideBraces(text: string, wanted: string, from: number): number {
  let open = 0;
  for (let at = from; at < text.length; at++) {
    if (open === 0 && text[at] === wanted) return at;
    if (text.startsWith('${', at)) open++;
    else if (text[at] === '}') open--;
  }
  return -1;
}

function refusal({ name, origin }: GivenSetting, reason: string): UserError {
  return new UserError(`${name} (from ${origin}) ${reason}`);
}
