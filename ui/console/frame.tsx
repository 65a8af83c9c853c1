import type { ReactNode } from 'react';
import styles from './console.module.css';

export function Frame({ actions, children }: { actions?: ReactNode; children: ReactNode }) {
  return (
    <>
      <header className={styles.header}>
        <div className={styles.bar}>
          <h1>
            Postern <span className={styles.subtitle}>console</span>
          </h1>
          {actions}
        </div>
      </header>
      <main className={styles.main}>{children}</main>
    </>
  );
}
