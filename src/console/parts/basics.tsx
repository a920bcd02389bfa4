// The small parts that every page is made of.
import type { ComponentChildren, JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { visible } from '../format.ts';

const TYPING_PAUSE_MS = 200;

interface Parent {
  readonly children: ComponentChildren;
}

export function Card({ title, aside, children }: Parent & { title: string; aside?: ComponentChildren }): JSX.Element {
  return (
    <section class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {aside && <span class="faint">{aside}</span>}
      </header>
      {children}
    </section>
  );
}

export function Heading({ title, children }: Partial<Parent> & { title: ComponentChildren }): JSX.Element {
  return (
    <div class="heading">
      <h1>{title}</h1>
      {children}
    </div>
  );
}

export function Badge({
  tone = 'plain',
  children,
}: Parent & { tone?: 'good' | 'bad' | 'info' | 'plain' }): JSX.Element {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Notice({ children }: Parent): JSX.Element {
  return (
    <p class="notice" role="alert">
      {children}
    </p>
  );
}

/** What a device has chosen. It cannot change the direction of the text around it. */
export function Text({ value }: { value: string | undefined }): JSX.Element | null {
  return value ? <bdi>{visible(value)}</bdi> : null;
}

/** A small line below a cell's main text. */
export function Line({ name, value }: { name: string; value: string | undefined }): JSX.Element | null {
  if (!value) return null;
  return (
    <small>
      {name} <Text value={value} />
    </small>
  );
}

export function Missing({
  instances = [],
  what,
}: {
  instances: readonly string[] | undefined;
  what: string;
}): JSX.Element | null {
  if (instances.length === 0) return null;
  return (
    <Notice>
      No answer has come from <Text value={instances.join(', ')} />, so {what} may be missing.
    </Notice>
  );
}

/** `without` is the address of the same list for all tenants. */
export function TenantFilter({ tenant, without }: { tenant: string | undefined; without: string }): JSX.Element | null {
  if (!tenant) return null;
  return (
    <a class="button" href={without} title="Show all tenants">
      Tenant <Text value={tenant} /> ✕
    </a>
  );
}

export function Meter({ share }: { share: number }): JSX.Element {
  return <meter value={Math.min(1, share)} low={0.7} high={0.9} optimum={0} />;
}

/** Facts without a value are left out. */
export function Facts({ facts }: { facts: Readonly<Record<string, ComponentChildren>> }): JSX.Element {
  const known = Object.entries(facts).filter(([, value]) => value !== undefined);
  return (
    <dl>
      {known.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{typeof value === 'string' ? <Text value={value} /> : value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function Tiles({ tiles }: { tiles: Readonly<Record<string, ComponentChildren>> }): JSX.Element {
  return (
    <div class="tiles">
      {Object.entries(tiles).map(([name, value]) => (
        <section class="card" key={name} aria-label={name}>
          <span class="faint">{name}</span>
          <strong>{value}</strong>
        </section>
      ))}
    </div>
  );
}

interface SearchProps {
  readonly hint: string;
  readonly value: string | undefined;
  /** Called when the typing pauses. */
  onSearch(text: string): void;
}

export function Search({ hint, value = '', onSearch }: SearchProps): JSX.Element {
  const [typed, setTyped] = useState<string>();
  const timer = useRef<number | undefined>(undefined);
  useEffect(() => () => clearTimeout(timer.current), []);
  function type(text: string): void {
    setTyped(text);
    clearTimeout(timer.current);
    timer.current = setTimeout(() => {
      onSearch(text);
      setTyped(undefined);
    }, TYPING_PAUSE_MS);
  }
  return (
    <input
      type="search"
      aria-label="Search"
      placeholder={hint}
      maxLength={1024}
      autocapitalize="off"
      value={typed ?? value}
      onInput={(event) => type(event.currentTarget.value)}
    />
  );
}
