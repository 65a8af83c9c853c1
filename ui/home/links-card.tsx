import type { RouteUrl } from 'postern/client';
import { api } from '../api.ts';
import { Card } from '../card.tsx';
import styles from './home.module.css';
import type { Site } from './sites.ts';
import { useBrokenImage } from './use-broken-image.ts';

export interface Link extends Site {
  icon: RouteUrl<'favicon'> | null;
}

/** The site's initial stands in for an icon that is not to be had. */
function SiteIcon({ name, icon }: Pick<Link, 'name' | 'icon'>) {
  const { isBroken, watch } = useBrokenImage();
  if (!icon || isBroken) {
    return (
      <b className={styles.initial} aria-hidden>
        {[...name][0]}
      </b>
    );
  }
  // The route leaves `size` open, so the browser may add it to the signed URL.
  return <img {...watch} src={api.url(icon, { query: { size: 64 } })} width={32} height={32} alt="" />;
}

export function LinksCard({ links }: { links: Link[] }) {
  return (
    <Card title="Site icons" aside={<code className="badge">/api/favicon</code>}>
      <p className="muted">Each icon is found on its site and comes back as a square PNG.</p>
      <ul className={styles.links}>
        {links.map(({ name, note, url, icon }) => (
          <li key={url}>
            <a href={url} rel="noreferrer">
              <SiteIcon name={name} icon={icon} />
              <strong>{name}</strong>
              <span className="muted">{note}</span>
            </a>
          </li>
        ))}
      </ul>
      {links.some(({ icon }) => !icon) && (
        <p className="notice warn">The icons' URLs could not be signed. The server's log says why.</p>
      )}
    </Card>
  );
}
