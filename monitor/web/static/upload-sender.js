// Sends a file in pieces, and goes on by itself after a lost connection. docs/api-actions.md describes the requests.
"use strict";

const sender = (() => {
  const PATH = "/api/v1/uploads";
  const LEAST_BYTES = 2 ** 13;
  const FIRST_BYTES = 2 ** 15;
  // The server drops a request that takes 30 s, so the pieces are sized to the link.
  const QUICK_MS = 3000;
  const RETRY_MS = 2000;
  const { ask, Refusal } = actions;

  // Gives the upload's state, with its id in `upload`.
  const begin = (file) => ask(PATH, { method: "POST", body: JSON.stringify({ name: file.name, bytes: file.size }) });
  const state = (id) => ask(`${PATH}/${id}`);
  const discard = (id) => ask(`${PATH}/${id}`, { method: "DELETE" }).catch(() => {}); // It expires in any case.

  // `tell` is given the bytes that have arrived, or null while the connection is lost.
  async function send(file, id, tell, isWanted) {
    let pieceBytes = FIRST_BYTES;
    let upload = null;
    while (isWanted() && upload?.received !== file.size) {
      const beganMs = Date.now();
      try {
        if (upload) {
          const body = await read(file, upload.received, pieceBytes);
          upload = await ask(`${PATH}/${id}?offset=${upload.received}`, { method: "PATCH", body });
          if (Date.now() - beganMs < QUICK_MS) pieceBytes = Math.min(2 * pieceBytes, upload.piece_bytes);
        } else {
          upload = await state(id);
        }
        if (isWanted()) tell(upload.received);
      } catch (error) {
        // A restarted server refuses a piece for its size. Asking for the state then gives the true cause.
        if (error instanceof Refusal && (error.cause || !upload)) throw error;
        if (isWanted()) tell(null);
        upload = null;
        pieceBytes = Math.max(pieceBytes / 4, LEAST_BYTES);
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
    }
  }

  async function read(file, offset, bytes) {
    try {
      return await file.slice(offset, offset + bytes).arrayBuffer();
    } catch (cause) {
      throw new Refusal("this device can no longer read the file; choose it again", { cause });
    }
  }

  return { begin, send, discard };
})();
