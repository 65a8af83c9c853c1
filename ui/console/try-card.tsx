import { type SubmitEvent, useState } from 'react';
import type { RouteSummary } from '../../gateway/admin/route-summary.ts';
import type { Parameter } from '../../gateway/core/config.ts';
import { Card } from '../card.tsx';
import type { Admin } from './admin.ts';
import styles from './console.module.css';
import { Failure, Labelled, NameField } from './controls.tsx';
import { recordTrial, sendTrial, type Trial } from './trial.ts';
import { TrialView } from './trial-view.tsx';
import { useAction } from './use-action.ts';

export const ROUTE_FIELD = 'route-to-try';
const BROWSERS_REFUSE = ['CONNECT', 'TRACE'];

interface Props {
  admin: Admin;
  routes: RouteSummary[];
  name: string;
  onName(name: string): void;
}

export function TryCard({ admin, routes, name, onName }: Props) {
  const route = routes.find((one) => one.name === name.trim());
  return (
    <Card title="Try a request">
      <Labelled label="Route">
        <NameField id={ROUTE_FIELD} names={routes.map((one) => one.name)} value={name} onChange={onName} />
      </Labelled>
      {route ? (
        <TryForm key={`${route.name} ${route.methods}`} admin={admin} route={route} />
      ) : (
        <p className="muted">Type a route’s name, or choose Try in the list above.</p>
      )}
    </Card>
  );
}

function TryForm({ admin, route }: { admin: Admin; route: RouteSummary }) {
  const methods = route.methods.filter((method) => !BROWSERS_REFUSE.includes(method));
  const [method, setMethod] = useState(methods[0] ?? 'GET');
  const { busy, result, error, run } = useAction<{ url: string; trial?: Trial }>();
  const parameters = Object.entries({ ...route.params, ...route.query });

  function submit(event: SubmitEvent<HTMLFormElement>) {
    event.preventDefault();
    const form = new FormData(event.currentTarget, event.nativeEvent.submitter);
    const text = (field: string) => String(form.get(field) ?? '');
    const extra = new URLSearchParams(text('query'));
    const values = Object.fromEntries([
      ...Array.from(extra.keys(), (key) => [
        key,
        extra.getAll(key).length > 1 ? extra.getAll(key) : extra.get(key),
      ]),
      ...parameters.flatMap(([key, { schema }]) => {
        const value = text(`value:${key}`);
        return value ? [[key, schema.type === 'array' ? value.split(/\s*,\s*/) : value]] : [];
      }),
    ]);
    void run(async () => {
      const { url } = await admin.sign(route.name, values, text('expires').trim());
      if (form.has('only-url')) return { url };
      const request = {
        method,
        url,
        headers: text('headers'),
        body: text('body'),
        wantsImage: route.handler === 'image',
      };
      return {
        url,
        trial: await (route.handler === 'local' ? sendTrial(request) : recordTrial(admin, request)),
      };
    });
  }

  return (
    <>
      <form
        className={styles.form}
        onSubmit={submit}
        autoComplete="off"
        autoCapitalize="off"
        spellCheck={false}
      >
        {route.description && <p className="muted">{route.description}</p>}
        <div className={styles.fields}>
          <Labelled label="Method">
            <select className="field" value={method} onChange={(event) => setMethod(event.target.value)}>
              {methods.map((one) => (
                <option key={one}>{one}</option>
              ))}
            </select>
          </Labelled>
          {parameters.map(([key, parameter]) => (
            <ParameterField
              key={key}
              name={key}
              parameter={parameter}
              isInPath={Object.hasOwn(route.params, key)}
            />
          ))}
          {route.query === null && (
            <Labelled label="Query">
              <input className="field" name="query" placeholder="a=1&b=2" />
            </Labelled>
          )}
          {route.signed && (
            <Labelled label="Expires in" hint="blank: never">
              <input className="field" name="expires" defaultValue="1h" />
            </Labelled>
          )}
        </div>
        <Labelled label="Headers" hint="one to a line">
          <textarea className="field" name="headers" rows={2} placeholder="Accept-Language: fr" />
        </Labelled>
        {method !== 'GET' && method !== 'HEAD' && (
          <Labelled label="Body" hint="JSON, unless a header says otherwise">
            <textarea className="field" name="body" rows={4} />
          </Labelled>
        )}
        <div className={styles.buttons}>
          <button type="submit" className="button primary">
            {route.signed ? 'Sign and send' : 'Send'}
          </button>
          <button type="submit" className="button" name="only-url">
            {route.signed ? 'Sign only' : 'Show the URL'}
          </button>
          <span className="muted" role="status">
            {busy
              ? 'Waiting…'
              : result?.trial
                ? 'The reply is below.'
                : 'It counts against limits and budgets.'}
          </span>
        </div>
      </form>
      <Failure>{error}</Failure>
      {result && <TrialView {...result} />}
    </>
  );
}

interface ParameterFieldProps {
  name: string;
  parameter: Parameter;
  isInPath: boolean;
}

function ParameterField({ name, parameter: { schema, required }, isInPath }: ParameterFieldProps) {
  // Any other value may be left out, to see the refusal. Without this one there is no URL to try.
  const isNeeded = isInPath && required;
  const choices = schema.type === 'boolean' ? [true, false] : schema.enum;
  const fallback = schema.default === undefined ? '' : String(schema.default);
  const hint = required && !fallback ? 'required' : schema.type === 'array' ? 'with commas' : undefined;
  return (
    <Labelled label={name} hint={hint}>
      {Array.isArray(choices) ? (
        <select className="field" name={`value:${name}`} required={isNeeded}>
          <option value="">{fallback ? `${fallback} (default)` : 'not set'}</option>
          {choices.map(String).map((choice) => (
            <option key={choice}>{choice}</option>
          ))}
        </select>
      ) : (
        <input className="field" name={`value:${name}`} placeholder={fallback} required={isNeeded} />
      )}
    </Labelled>
  );
}
