import type { Progress } from '../../bundled/registry/import/record.ts';
import { monotonicNow } from '../../util/clock.ts';

const WIDTH = 30;
const REDRAW_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

/** Shows a bar on standard error while `work` runs, if that is a terminal. It needs no turn of the event loop. */
export async function withProgressBar<Result>(work: (progress: Progress) => Promise<Result>): Promise<Result> {
  const { stderr } = process;
  if (!stderr.isTTY) return work(() => {});
  let drawnAt = 0;
  try {
    return await work((step, done, total) => {
      if (monotonicNow() - drawnAt < REDRAW_MS) return;
      drawnAt = monotonicNow();
      const bar = '#'.repeat(Math.floor((WIDTH * done) / total)).padEnd(WIDTH, '-');
      stderr.write(`${CLEAR_LINE}${step} [${bar}] ${done}/${total}`);
    });
  } finally {
    stderr.write(CLEAR_LINE);
  }
}
