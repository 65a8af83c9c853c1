import type { GetServerSidePropsResult } from 'next';
import Head from 'next/head';
import { imageProps, sign, srcset } from 'postern/sign';
import { Hero, type HeroImage } from '../ui/home/hero.tsx';
import styles from '../ui/home/home.module.css';
import { type Link, LinksCard } from '../ui/home/links-card.tsx';
import { PictureCard, type PictureProps } from '../ui/home/picture-card.tsx';
import { listSites } from '../ui/home/sites.ts';
import { WeatherCard } from '../ui/home/weather-card.tsx';

interface Props {
  hero: HeroImage | null;
  links: Link[];
  picture: PictureProps | null;
  isSample: boolean;
}

/** The routes file can change under a running page. One lost route should not take the page with it. */
function withoutUrl(error: Error): null {
  console.error(`The example page could not sign a URL: ${error.message}`);
  return null;
}

// This runs on the server only, so the browser gets signed URLs and never the key.
export async function getServerSideProps(): Promise<GetServerSidePropsResult<Props>> {
  const { sites, isSample } = listSites(process.env.DEMO_SITES);
  const links = sites.map(async (site) => ({
    ...site,
    icon: await sign('favicon', { url: site.url }).catch(withoutUrl),
  }));
  return {
    props: {
      hero: await srcset('image', { file: 'background.jpg', quality: 90 }).catch(withoutUrl),
      picture: await imageProps('image', { file: 'background.jpg' }).catch(withoutUrl),
      links: await Promise.all(links),
      isSample,
    },
  };
}

export default function Home({ hero, links, picture, isSample }: Props) {
  return (
    <>
      <Head>
        <title>Postern</title>
        <meta name="description" content="An example front end for the Postern gateway." />
      </Head>
      <Hero image={hero} isSample={isSample} />
      <main className={styles.cards}>
        <WeatherCard isSample={isSample} />
        <LinksCard links={links} />
        <PictureCard picture={picture} />
      </main>
      <footer className={styles.footer}>
        The routes are in <code>config/routes.yaml</code>. This page is <code>pages/index.tsx</code>. The{' '}
        <a href="/console">console</a> shows the traffic.
      </footer>
    </>
  );
}
