import { once } from 'node:events';
import { stripVTControlCharacters } from 'node:util';
import { until } from '../../support/until.ts';
import { findLines } from './shown-output.ts';

const PATIENCE_MS = 120_000;

/** Watches a shell whose process group is its own. */
export class Terminal {
  #child;
  #closed;
  #output = '';
  #linesSeen = 0;
  running = true;

  constructor(child) {
    this.#child = child;
    child.stdin.on('error', () => {});
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding('utf8').on('data', (text) => {
        this.#output += text;
      });
    }
    this.#closed = once(child, 'close').then(() => {
      this.running = false;
    });
  }

  get output() {
    return stripVTControlCharacters(this.#output);
  }

  /** Waits until these lines have been printed, in this order, after those that were last waited for. */
  async shows(lines) {
    const find = () => findLines(lines, this.output.split('\n').slice(this.#linesSeen));
    await until(() => !this.running || find().missing === undefined, PATIENCE_MS).catch(() => {});
    const { missing, end } = find();
    if (missing !== undefined) throw new Error(`This line was not printed:\n${missing}\n\nPrinted:\n${this.output}`);
    this.#linesSeen += end;
  }

  /** Resolves to `{status, output}` of one line of shell code. */
  async type(line) {
    const start = this.output.length;
    const ended = () => /\n@@ ended with (\d+)\n/.exec(this.output.slice(start));
    const exited = () => this.#child.exitCode !== null;
    this.#child.stdin.write(`${line}\nprintf '\\n@@ ended with %d\\n' $?\n`);
    await until(() => ended() || exited(), PATIENCE_MS).catch(() => {
      throw new Error(`It did not end. Printed:\n${this.output.slice(start)}`);
    });
    const match = ended();
    return { status: Number(match?.[1] ?? 1), output: this.output.slice(start).slice(0, match?.index) };
  }

  /** Presses Ctrl-C, and waits until all that ran here has ended. */
  async interrupt() {
    if (this.running) process.kill(-this.#child.pid, 'SIGINT');
    await until(() => !this.running, PATIENCE_MS).catch(() => {
      throw new Error(`Ctrl-C did not end it. Printed:\n${this.output}`);
    });
  }

  /** Resolves to the exit code. */
  async ended() {
    await this.#closed;
    return this.#child.exitCode;
  }
}
