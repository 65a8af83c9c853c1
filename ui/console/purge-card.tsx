import { type SubmitEvent, useState } from 'react';
import type { RouteSummary } from '../../gateway/admin/route-summary.ts';
import { Card } from '../card.tsx';
import type { Admin } from './admin.ts';
import styles from './console.module.css';
import { Failure, Labelled, NameField } from './controls.tsx';
import { useAction } from './use-action.ts';

const KINDS = ['Route', 'Tag', 'Everything'] as const;

export function PurgeCard({ admin, routes }: { admin: Admin; routes: RouteSummary[] }) {
  const [kind, setKind] = useState<(typeof KINDS)[number]>('Route');
  const [name, setName] = useState('');
  const { result, error, run } = useAction<{ tone: string; text: string }>();

  function submit(event: SubmitEvent) {
    event.preventDefault();
    void run(async () => {
      const { scope } = await admin.purge(
        kind === 'Route' ? { route: name.trim() } : kind === 'Tag' ? { tag: name } : { all: true },
      );
      const route = kind === 'Route' ? routes.find((one) => one.name === name.trim()) : undefined;
      if (route && !route.keepsReplies)
        return {
          tone: 'warn',
          text: `The route “${route.name}” has no cache, so there was nothing to purge.`,
        };
      const subject =
        kind === 'Everything'
          ? 'everything'
          : kind === 'Tag'
            ? `whatever had the tag “${name}”`
            : `the route “${name}”`;
      return {
        tone: 'good',
        text: `Purged ${subject} on ${scope === 'cluster' ? 'every node' : 'this node'}.`,
      };
    });
  }

  return (
    <Card title="Purge">
      <form className={styles.form} onSubmit={submit}>
        <fieldset className={styles.choices}>
          <legend className="visually-hidden">What to purge</legend>
          {KINDS.map((one) => (
            <label key={one}>
              <input
                type="radio"
                name="kind"
                checked={one === kind}
                onChange={() => {
                  setKind(one);
                  setName('');
                }}
              />
              {one}
            </label>
          ))}
        </fieldset>
        {kind === 'Everything' ? (
          <label className={`notice warn ${styles.confirm}`}>
            <input type="checkbox" required />
            Upstreams will take all traffic until the cache fills again. Go ahead.
          </label>
        ) : (
          <Labelled label={`${kind} to purge`}>
            <NameField
              names={
                kind === 'Route'
                  ? routes.filter((route) => route.keepsReplies).map((route) => route.name)
                  : []
              }
              value={name}
              onChange={setName}
            />
          </Labelled>
        )}
        <button type="submit" className="button">
          Purge
        </button>
        <Failure>{error}</Failure>
        <p role="status" className={result ? `notice ${result.tone}` : 'muted'}>
          {result?.text ?? 'Copies that browsers and CDNs already hold are not affected.'}
        </p>
      </form>
    </Card>
  );
}
