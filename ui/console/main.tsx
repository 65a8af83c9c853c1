import '../theme.css';
import { createRoot } from 'react-dom/client';
import { Console } from './console.tsx';

const basePath = location.pathname.replace(/\/_gateway\/console$/, '');
createRoot(document.getElementById('root') ?? document.body).render(<Console basePath={basePath} />);
