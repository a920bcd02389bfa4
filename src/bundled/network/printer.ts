import { destination } from 'pino';
import { decodeMessage } from '../../amqp/message.ts';
import { messageData, messageText } from '../../amqp/message-line.ts';
import { printable } from '../../util/printable.ts';

export type PrintFormat = 'text' | 'json';

const MAX_UNWRITTEN_BYTES = 1024 * 1024;
/** Up to this size a write to a pipe is not mixed with the log lines of other threads. */
const ATOMIC_WRITE_BYTES = 4096;

/** Shows messages on standard output. It never blocks: what a slow terminal cannot take is counted instead. */
export class Printer {
  readonly #format: PrintFormat;
  readonly #output = destination({ dest: 1, sync: false, maxWrite: ATOMIC_WRITE_BYTES });
  #unwrittenBytes = 0;
  #skipped = 0;

  constructor(format: PrintFormat) {
    this.#format = format;
    this.#output.on('drain', () => {
      const count = this.#skipped;
      this.#unwrittenBytes = this.#skipped = 0;
      if (count === 0) return;
      const notice = { msg: 'messages not shown', count };
      this.#write(format === 'json' ? JSON.stringify(notice) : `(${count} messages came too fast to be shown)`);
    });
  }

  print(address: string, bytes: Uint8Array): void {
    const message = this.#unwrittenBytes < MAX_UNWRITTEN_BYTES ? decodeMessage(bytes) : undefined;
    if (message === undefined) this.#skipped++;
    else if (this.#format === 'text') this.#write(messageText(address, message));
    else this.#write(printable(JSON.stringify(messageData(address, message))));
  }

  #write(line: string): void {
    this.#unwrittenBytes += line.length;
    this.#output.write(`${line}\n`);
  }
}
