// Loaded into a worker to take one safeguard out, which the fault run must then notice.
import { Claims } from '#dist/src/storage/claims';

Claims.prototype.release = async () => {};
