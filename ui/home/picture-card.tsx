import Image from 'next/image';
import { ApiError, imageLoader, type RouteUrl } from 'postern/client';
import { useState } from 'react';
import { api, explain } from '../api.ts';
import { Card } from '../card.tsx';
import styles from './home.module.css';

interface Outcome {
  tone: 'good' | 'bad';
  text: string;
}

async function tryUrl(url: string): Promise<Outcome> {
  try {
    // The cast is the point: nothing vouches for a URL that was edited by hand.
    const picture = await api.get(url as RouteUrl<'image'>);
    return { tone: 'good', text: `200: ${(picture.size / 1000).toFixed(1)} kB of ${picture.type}.` };
  } catch (error) {
    const refusal = error instanceof ApiError ? `${error.status} ${error.code ?? 'error'}: ` : '';
    return { tone: 'bad', text: refusal + explain(error) };
  }
}

export interface PictureProps {
  src: string;
  width: number;
  height: number;
  blurDataURL: string;
}

function Picture({ src, ...placeholder }: PictureProps) {
  const [outcome, setOutcome] = useState<Outcome>();
  const [broken, setBroken] = useState(false);
  const signed = imageLoader({ src, width: 640 });
  const tampered = signed.replace('background.jpg', 'private.jpg');
  return (
    <>
      {broken ? (
        <p className="notice bad">The picture did not load. Fetch its URL to see why.</p>
      ) : (
        <Image
          className={styles.picture}
          loader={imageLoader}
          src={src}
          {...placeholder}
          placeholder="blur"
          sizes="(min-width: 48rem) 30rem, 90vw"
          alt="Mountain ridges and pine trees under a setting sun"
          onError={() => setBroken(true)}
        />
      )}
      <div className={styles.actions}>
        <button type="button" className="button" onClick={() => tryUrl(signed).then(setOutcome)}>
          Fetch the signed URL
        </button>
        <button type="button" className="button" onClick={() => tryUrl(tampered).then(setOutcome)}>
          Tamper with it
        </button>
      </div>
      <p role="status" className={outcome ? `notice ${outcome.tone}` : 'visually-hidden'}>
        {outcome?.text}
      </p>
    </>
  );
}

export function PictureCard({ picture }: { picture: PictureProps | null }) {
  return (
    <Card title="Signed pictures" aside={<code className="badge">/api/image</code>}>
      <p className="muted">The browser may choose the width. The token fixes the rest.</p>
      {picture ? (
        <Picture {...picture} />
      ) : (
        <p className="notice warn">The picture's URL could not be signed. The server's log says why.</p>
      )}
    </Card>
  );
}
