import type { ReactNode } from 'react';
import styles from './console.module.css';
import { takeFocus } from './controls.tsx';

interface Props {
  actions?: ReactNode;
  /** Set where the page replaces one whose control had the focus. */
  takesFocus?: boolean;
  children: ReactNode;
}

export function Frame({ actions, takesFocus, children }: Props) {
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
      <main className={styles.main} tabIndex={-1} ref={takesFocus ? takeFocus : undefined}>
        {children}
      </main>
    </>
  );
}
