import type { Progress } from '../../bundled/registry/progress.ts';
import { monotonicNow } from '../../util/clock.ts';

const WIDTH = 30;
const REDRAW_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

/** Shows a bar on standard error while `work` runs, if that is a terminal. It needs no turn of the event loop. */
export async function withProgressBar<Result>(work: (progress?: Progress) => Promise<Result>): Promise<Result> {
  const { stderr } = process;
  if (!stderr.isTTY) return work();
  let drawnAt = Number.NEGATIVE_INFINITY;
  try {
    return await work((step, done, total) => {
      if (monotonicNow() - drawnAt < REDRAW_MS) return;
      drawnAt = monotonicNow();
      // The size of a pipe is not known.
      const part = total > 0 ? Math.min(1, done / total) : 0;
      const bar = '#'.repeat(Math.floor(WIDTH * part)).padEnd(WIDTH, '-');
      stderr.write(`${CLEAR_LINE}${step} [${bar}] ${Math.floor(100 * part)}%`);
    });
  } finally {
    stderr.write(CLEAR_LINE);
  }
}
