import { connect, createServer } from 'node:net';
import { listen } from '#dist/src/local/ports';

/** A TCP relay to a server on loopback, which can break as a network does. */
export async function startWay(t, address) {
  const [host, port] = address.split(':');
  const pairs = new Set();
  let state = 'open';
  const mute = ({ near, far }) => {
    near.unpipe().resume();
    far?.unpipe().destroy();
  };
  const server = createServer((near) => {
    if (state === 'refusing') return near.destroy();
    const pair = { near, far: connect(Number(port), host) };
    pairs.add(pair);
    for (const socket of Object.values(pair)) socket.on('error', () => {});
    near.on('close', () => pair.far.destroy());
    if (state === 'silent') mute(pair);
    else near.pipe(pair.far).pipe(near);
  });
  const cut = () => {
    for (const { near } of pairs) near.destroy();
  };
  t.after(() => {
    cut();
    server.close();
  });
  return {
    address: `${host}:${await listen(server, 'a way')}`,
    /** Every connection swallows what it is sent, for good, and says nothing. */
    silence() {
      state = 'silent';
      pairs.forEach(mute);
    },
    refuse() {
      state = 'refusing';
      cut();
    },
    /** New connections work again. */
    mend() {
      state = 'open';
    },
  };
}
