import { type SubmitEvent, useState } from 'react';
import { Card } from '../card.tsx';
import { createAdmin } from './admin.ts';
import styles from './console.module.css';
import { Failure, Labelled, takeFocus } from './controls.tsx';
import { Frame } from './frame.tsx';
import { useAction } from './use-action.ts';
import type { Session } from './use-live.ts';

interface Props {
  basePath: string;
  /** Why the last session ended, if it was not by choice. */
  reason: string | undefined;
  onOpen(session: Session): void;
}

export function SignIn({ basePath, reason, onOpen }: Props) {
  const [token, setToken] = useState('');
  const { busy, error, run } = useAction<void>();

  function submit(event: SubmitEvent) {
    event.preventDefault();
    void run(async () => {
      const admin = createAdmin(basePath, token.trim());
      const snapshot = await admin.stats();
      onOpen({ admin, snapshot, routes: (await admin.routes()).routes });
    });
  }

  return (
    <Frame>
      <Card title="Open the console" className={styles.gate}>
        <form className={styles.form} onSubmit={submit}>
          <Labelled label="Admin token">
            {/* With no name, it stays out of the URL even if the form is sent before the script loads. */}
            <input
              ref={takeFocus}
              className="field"
              type="password"
              autoComplete="off"
              value={token}
              onChange={(event) => setToken(event.target.value)}
              required
            />
          </Labelled>
          <Failure>{error ?? (!busy && reason)}</Failure>
          <button type="submit" className="button primary">
            {busy ? 'Opening…' : 'Open'}
          </button>
        </form>
        <p className="muted">
          This page holds the token in memory until you lock or leave it. It is{' '}
          <code>GATEWAY_ADMIN_TOKEN</code>, which <code>npm start</code> keeps in <code>.env.local</code>.
          Under Compose, read it with:
        </p>
        <pre className={styles.code}>docker compose exec gateway grep ADMIN /data/secrets.env</pre>
      </Card>
    </Frame>
  );
}

export function TurnedOff() {
  return (
    <Frame>
      <Card title="The console is turned off" className={styles.gate}>
        <p>
          This gateway has no admin token. Make one with <code>postern keygen</code>, set it as{' '}
          <code>GATEWAY_ADMIN_TOKEN</code>, and start the gateway again.
        </p>
      </Card>
    </Frame>
  );
}
