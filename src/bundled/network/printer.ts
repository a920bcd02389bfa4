import { decodeMessage } from '../../amqp/message.ts';
import { messageData, messageText } from '../../amqp/message-line.ts';
import { LogOutput } from '../../observability/log-output.ts';
import { printable } from '../../util/printable.ts';

export type PrintFormat = 'text' | 'json';

/** Shows messages on standard output. It never blocks: what a slow terminal cannot take is counted instead. */
export class Printer {
  readonly #format: PrintFormat;
  readonly #output = new LogOutput((count) => {
    const notice = { msg: 'messages not shown', count };
    this.#write(this.#format === 'json' ? JSON.stringify(notice) : `(${count} messages came too fast to be shown)`);
  });

  constructor(format: PrintFormat) {
    this.#format = format;
  }

  print(address: string, bytes: Uint8Array): void {
    const message = decodeMessage(bytes);
    if (message === undefined) return;
    if (this.#format === 'text') this.#write(messageText(address, message));
    else this.#write(printable(JSON.stringify(messageData(address, message))));
  }

  #write(line: string): void {
    this.#output.write(`${line}\n`);
  }
}
