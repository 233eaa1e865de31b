import ij.IJ;
import ij.ImagePlus;
import ij.plugin.frame.RoiManager;

/** Prints the slice to which the ROI Manager goes, for each outline of an archive on an image. */
public class Positions {
  public static void main(String[] files) {
    RoiManager manager = new RoiManager(true);
    for (int n = 0; n < files.length; n += 2) {
      ImagePlus image = IJ.openImage(files[n]);
      manager.reset();
      manager.runCommand("Open", files[n + 1]);
      for (int index = 0; index < manager.getCount(); index++) {
        image.setSlice(1);
        manager.select(image, index);
        System.out.print(image.getZ() + " ");
      }
      System.out.println();
    }
    System.exit(0);
  }
}
