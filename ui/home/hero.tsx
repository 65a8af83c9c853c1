import styles from './home.module.css';
import { useBrokenImage } from './use-broken-image.ts';

export interface HeroImage {
  src: string;
  srcSet: string;
}

export function Hero({ image, isSample }: { image: HeroImage | null; isSample: boolean }) {
  const { isBroken, watch } = useBrokenImage();
  return (
    <header className={styles.hero}>
      {/* On a phone the picture is cropped, and so drawn wider than the screen. */}
      {image && !isBroken && (
        <img {...image} {...watch} sizes="max(100vw, 48rem)" alt="" fetchPriority="high" />
      )}
      <div className={styles.bar}>
        <span className={styles.brand}>Postern</span>
        {isSample && <span className={styles.sample}>Demo with sample data</span>}
      </div>
      <div className={styles.pitch}>
        <h1>One small door to every service.</h1>
        <p>
          The weather, the icons and this picture all came through <code>/api</code>: checked, cached and rate
          limited on the way.
        </p>
      </div>
    </header>
  );
}
