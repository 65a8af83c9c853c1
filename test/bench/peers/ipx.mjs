import { createServer } from 'node:http';
import { createIPX, createIPXNodeHandler, ipxFSStorage } from 'ipx';

const ipx = createIPX({ storage: ipxFSStorage({ dir: process.env.PHOTOS }) });
createServer(createIPXNodeHandler(ipx)).listen(Number(process.env.PORT), '127.0.0.1');
