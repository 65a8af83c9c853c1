import { type ReactNode, useId, useState } from 'react';
import styles from './console.module.css';
import { count } from './format.ts';

const MAX_SUGGESTIONS = 20;

/** As an element's `ref`, it gives that the focus when it appears. */
export function takeFocus(element: HTMLElement | null): void {
  element?.focus({ preventScroll: true });
}

export function Labelled({ label, hint, children }: { label: string; hint?: string; children: ReactNode }) {
  return (
    // biome-ignore lint/a11y/noLabelWithoutControl: the control is the child
    <label className={styles.labelled}>
      <span>
        {label} {hint && <span className="muted">{hint}</span>}
      </span>
      {children}
    </label>
  );
}

export function Failure({ children }: { children: ReactNode }) {
  return children ? (
    <p className="notice bad" role="alert">
      {children}
    </p>
  ) : null;
}

interface NameFieldProps {
  id?: string;
  names: string[];
  value: string;
  onChange(name: string): void;
}

/** A text field with suggestions, since a menu of every route could have thousands of entries. */
export function NameField({ id, names, value, onChange }: NameFieldProps) {
  const list = useId();
  const matches = names.filter((name) => name.includes(value)).slice(0, MAX_SUGGESTIONS);
  return (
    <>
      <input
        id={id}
        className="field"
        list={list}
        value={value}
        onChange={(event) => onChange(event.target.value)}
        autoComplete="off"
        autoCapitalize="off"
        spellCheck={false}
        required
      />
      <datalist id={list}>
        {matches.map((name) => (
          <option key={name} value={name} />
        ))}
      </datalist>
    </>
  );
}

/** One page of `items`, and the buttons that lead to the others. */
export function usePages<Item>(items: Item[], size: number, noun: string) {
  const [wanted, turnTo] = useState(0);
  const last = Math.max(0, Math.ceil(items.length / size) - 1);
  const page = Math.min(wanted, last);
  const shown = items.slice(page * size, (page + 1) * size);
  const pager = last > 0 && (
    <nav className={styles.pager} aria-label={`Pages of ${noun}`}>
      <span className="muted">
        {count(page * size + 1)}–{count(page * size + shown.length)} of {count(items.length)}
      </span>
      {/* Not `disabled`, which would drop the focus on reaching the first or last page. */}
      <button
        type="button"
        className="button"
        aria-disabled={page === 0}
        onClick={() => turnTo(Math.max(0, page - 1))}
      >
        Previous
      </button>
      <button
        type="button"
        className="button"
        aria-disabled={page === last}
        onClick={() => turnTo(Math.min(last, page + 1))}
      >
        Next
      </button>
    </nav>
  );
  return { shown, pager, rewind: () => turnTo(0) };
}
