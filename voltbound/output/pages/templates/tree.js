const tree = document.getElementById("tree");
function show(node) {
  tree.querySelector(".chosen")?.classList.remove("chosen");
  node.classList.add("chosen");
  document.getElementById("node").textContent = node.textContent;
}
for (const kind of ["mouseover", "click", "focusin"]) {
  tree.parentElement.addEventListener(kind, (event) => event.target.matches("circle") && show(event.target));
}
tree.parentElement.scrollLeft = tree.querySelector("circle").cx.baseVal.value - tree.parentElement.clientWidth / 2;
