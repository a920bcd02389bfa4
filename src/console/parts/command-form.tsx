import type { JSX, TargetedSubmitEvent } from 'preact';
import { useRef, useState } from 'preact/hooks';
import type { CommandOrder } from '../../observability/console-api.ts';
import { type CallError, call } from '../api.ts';
import { Notice } from './basics.tsx';

const TTLS = {
  0: 'Now or never',
  60: '1 minute',
  3600: '1 hour',
  86400: '1 day',
  604800: '7 days',
  2592000: '30 days',
};

interface CommandFormProps {
  readonly tenant: string;
  readonly device: string;
  onSent(): void;
}

export function CommandForm({ tenant, device, onSent }: CommandFormProps): JSX.Element {
  const [state, setState] = useState<'idle' | 'sending' | CallError>('idle');
  const [ttl, setTtl] = useState('3600');
  /** It stays until the form changes, so that a second try after a lost answer sends no second command. */
  const key = useRef<string | undefined>(undefined);
  const forgetKey = (): void => {
    key.current = undefined;
  };

  async function send(event: TargetedSubmitEvent<HTMLFormElement>): Promise<void> {
    event.preventDefault();
    const fields = new FormData(event.currentTarget);
    const text = (name: string): string => String(fields.get(name));
    // `randomUUID` needs HTTPS.
    key.current ??= crypto.getRandomValues(new Uint32Array(4)).join('-');
    const order: CommandOrder = {
      tenant,
      device,
      name: text('name').trim(),
      payload: text('payload'),
      contentType: text('contentType').trim() || undefined,
      ttl: Number(ttl),
      oneWay: fields.has('oneWay'),
      atMostOnce: fields.has('atMostOnce'),
      key: key.current,
    };
    setState('sending');
    try {
      await call('POST', 'api/commands', order);
      forgetKey();
      setState('idle');
      onSent();
    } catch (error) {
      setState(error as CallError);
    }
  }

  return (
    <>
      <form class="card" aria-label="Send a command" onSubmit={send} onInput={forgetKey}>
        <label>
          Name
          <input name="name" required autocapitalize="off" />
        </label>
        <label>
          Content type
          <input name="contentType" placeholder="none" autocapitalize="off" />
        </label>
        <label>
          Waits for
          <select value={ttl} onChange={(event) => setTtl(event.currentTarget.value)}>
            {Object.entries(TTLS).map(([seconds, title]) => (
              <option key={seconds} value={seconds}>
                {title}
              </option>
            ))}
          </select>
        </label>
        <label class="wide">
          Payload
          <textarea name="payload" rows={2} autocapitalize="off" spellcheck={false} />
        </label>
        <label class="check">
          <input type="checkbox" name="oneWay" />
          One-way
        </label>
        <label class="check">
          <input type="checkbox" name="atMostOnce" />
          At most once
        </label>
        {/* The second click of a double click may come after the answer to the first. */}
        <button
          type="submit"
          class="primary"
          disabled={state === 'sending'}
          onClick={(click) => click.detail > 1 && click.preventDefault()}
        >
          Send
        </button>
      </form>
      {typeof state === 'object' && <Notice>{state.message}.</Notice>}
    </>
  );
}
