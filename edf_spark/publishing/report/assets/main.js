// The catalog stays in the page while a product or the promotions are shown, so its search and order survive going back.
const [catalogView, productView] = ["catalog", "product"].map((id) => document.getElementById(id));
let catalogScroll = 0, lastLink = null;

function route() {
  const detail = DETAILS.get(String(new URLSearchParams(location.hash.slice(1))));
  const page = detail ? productPage(detail) : location.hash === "#promotions" && DATA.promotions && promotionsPage();
  if (!catalogView.hidden) catalogScroll = scrollY;
  productView.replaceChildren();
  if (page) filled(productView, {}, page);
  [catalogView.hidden, productView.hidden] = [Boolean(page), !page];
  (page ? productView.querySelector("a") : lastLink)?.focus({ preventScroll: true });
  scrollTo(0, page ? 0 : catalogScroll);
}

catalogView.addEventListener("click", (event) => (lastLink = event.target.closest("a") ?? lastLink));
filled(catalogView, {}, catalogPage());
addEventListener("hashchange", route);
route();
